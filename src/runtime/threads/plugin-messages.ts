// What a plug-in's thread and its server say to each other. The thread has no ports: it asks the server for its cells.
import { type ErrorCode, MoraineError, messageOf } from '../../base/errors.js'
import { BatchBuilder } from '../../data/batch-builder.js'
import { batchPieces, decodeBatch } from '../../data/batch-codec.js'
import { EMPTY } from '../../data/bytes.js'
import type { CellBatch } from '../../data/cell-batch.js'
import { Key } from '../../data/key.js'
import { Range } from '../../data/range.js'
import { CellFailure } from '../../iterators/bad-cells.js'
import type { IteratorOptions } from '../../iterators/definition.js'
import type { FamilySelection } from '../../iterators/iterator.js'
import type { PluginModule } from '../../platform/ports.js'
import type { IteratorContext } from '../../plugins/api.js'

export interface ThreadData extends PluginModule {
  readonly memoryBytesMax: number
  /** Shared. It holds the id of the iterator for which the thread is running code, or `NOBODY`. */
  readonly atWork: Int32Array
}

export const NOBODY = 0

export interface Seek {
  /** The ends of the range, and then the families, as the keys of a batch. */
  readonly keys: ArrayBuffer
  readonly start: 'open' | 'inclusive' | 'exclusive'
  readonly end: Seek['start']
  readonly include: boolean
}

/** An error that crosses between the threads. */
export interface Thrown {
  readonly message: string
  readonly type: string
  readonly code?: ErrorCode | undefined
  readonly cell?: string | undefined
  /** It is the error that the server met in a source. */
  readonly ofSource?: boolean
}

export interface Creation {
  readonly options: IteratorOptions
  readonly context: IteratorContext
}

export type Question =
  | { readonly type: 'describe' }
  | ({ readonly type: 'check' } & Creation)
  | { readonly type: 'next'; readonly create: Creation | undefined; readonly seek: Seek | undefined }

/** Each `id` is an iterator's. It has one question open at a time, and so has each of its sources. */
export type ToPlugin = { readonly id: number } & (
  | Question
  | { readonly type: 'release' }
  | {
      readonly type: 'cells'
      readonly source: number
      readonly cells?: ArrayBuffer | undefined
      readonly failed?: true
    }
)

export type FromPlugin = { readonly id: number } & (
  | { readonly type: 'answer'; readonly value?: unknown; readonly thrown?: Thrown }
  | { readonly type: 'progress' }
  | { readonly type: 'read'; readonly source: number; readonly seek: Seek | undefined }
  | { readonly type: 'closeSource'; readonly source: number }
  | { readonly type: 'fatal'; readonly reason: string }
)

/** Memory of its own, which can be handed over without a copy. */
export function packCells(batch: CellBatch): ArrayBuffer {
  const pieces = batchPieces(batch)
  const packed = Buffer.allocUnsafeSlow(pieces.reduce((bytes, piece) => bytes + piece.length, 0))
  pieces.reduce((at, piece) => at + piece.copy(packed, at), 0)
  return packed.buffer as ArrayBuffer
}

export function unpackCells(packed: ArrayBuffer | undefined): CellBatch | undefined {
  return packed && decodeBatch(Buffer.from(packed))
}

export function packSeek(range: Range, { families, include }: FamilySelection): Seek {
  const keys = new BatchBuilder()
  for (const end of [range.start, range.end]) keys.addKey(end ?? new Key({ row: EMPTY }), EMPTY)
  for (const family of families) keys.addKey(new Key({ row: family }), EMPTY)
  const kindOf = (key: Key | undefined, inclusive: boolean): Seek['start'] =>
    key ? (inclusive ? 'inclusive' : 'exclusive') : 'open'
  return {
    keys: packCells(keys.build()),
    start: kindOf(range.start, range.startInclusive),
    end: kindOf(range.end, range.endInclusive),
    include,
  }
}

export function unpackSeek({ keys: packed, start, end, include }: Seek): [Range, FamilySelection] {
  const keys = unpackCells(packed)!
  const range = new Range(start === 'open' ? undefined : keys.key(0), end === 'open' ? undefined : keys.key(1), {
    startInclusive: start !== 'exclusive',
    endInclusive: end !== 'exclusive',
  })
  return [range, { families: Array.from({ length: keys.count - 2 }, (_, at) => keys.key(at + 2).row), include }]
}

export function toThrown(error: unknown): Thrown {
  return {
    message: messageOf(error),
    type: String(Object(error).constructor?.name),
    code: error instanceof MoraineError ? error.code : undefined,
    cell: error instanceof CellFailure ? error.key : undefined,
  }
}

/** Of a class with the same name, since that is all that a compaction reports of a plug-in's own error. */
export function fromThrown({ message, type, code, cell }: Thrown): Error {
  if (code) return new MoraineError(code, message)
  const error = new (Object.defineProperty(class extends Error {}, 'name', { value: type }))(message)
  return cell === undefined ? error : new CellFailure(error, cell)
}

export function outOfMemory(bytesMax: number): string {
  return `took more than ${Math.round(bytesMax / 2 ** 20)} MiB (general.plugins.memory.max)`
}
