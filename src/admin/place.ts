// A folder or a part of a bucket that holds one instance's backups. No file in it is ever changed, and no name reused.
import { createHash } from 'node:crypto'
import { mapConcurrently } from '../base/async.js'
import { hasCode, MoraineError, throwIfAborted } from '../base/errors.js'
import type { Volume } from '../platform/ports.js'
import { PIECE_BYTES_MAX } from '../protocol/backup-calls.js'
import { readFile, writeFile } from '../storage/volume-files.js'
import {
  BACKUP_NAME,
  COPY_PATH,
  type Copy,
  doomedCodec,
  type Manifest,
  manifestCodec,
  type Pending,
  pendingCodec,
  type SealedCodec,
} from './manifest.js'

export const FILES_AT_ONCE = 4
const RECORD_BYTES_MAX: number = 256 * 1024 * 1024
const RECORD_PATH = new RegExp(`^backups/(${BACKUP_NAME})\\.(manifest|pending|doomed)$`)

type Records = { manifest: Manifest; pending: Pending; doomed: readonly string[] }
type RecordKind = keyof Records
const CODECS: { [Kind in RecordKind]: SealedCodec<Records[Kind]> } = {
  manifest: manifestCodec,
  pending: pendingCodec,
  doomed: doomedCodec,
}

export interface Progress {
  readonly doing: string
  readonly doneBytes: number
  readonly totalBytes: number
}

export interface RunOptions {
  readonly signal?: AbortSignal | undefined
  readonly onProgress?: ((progress: Progress) => void) | undefined
}

/** Gives the function to call with the bytes of each piece. */
export function progressOf({ onProgress }: RunOptions, doing: string, totalBytes: number): (bytes: number) => void {
  let doneBytes = 0
  return (bytes) => {
    doneBytes = Math.min(totalBytes, doneBytes + bytes)
    onProgress?.({ doing, doneBytes, totalBytes })
  }
}

export function numberOf(backup: string): number {
  return Number.parseInt(backup, 10)
}

/** The next piece is fetched while this one is used. */
export async function* piecesOf(
  sizeBytes: number,
  read: (offset: number, length: number) => Promise<Buffer>,
  signal: AbortSignal | undefined,
): AsyncGenerator<Buffer> {
  const fetch = (offset: number): Promise<Buffer> | undefined => {
    const piece = offset < sizeBytes ? read(offset, Math.min(PIECE_BYTES_MAX, sizeBytes - offset)) : undefined
    piece?.catch(() => undefined)
    return piece
  }
  for (let offset = 0, next = fetch(0); next; ) {
    const piece = await next
    throwIfAborted(signal)
    offset += PIECE_BYTES_MAX
    next = fetch(offset)
    yield piece
  }
}

export class Place {
  /** Its path or URI. */
  readonly name: string
  readonly volume: Volume

  constructor(name: string, volume: Volume) {
    this.name = name
    this.volume = volume
  }

  where(kind: RecordKind, backup: string): string {
    return `${this.name}/backups/${backup}.${kind}`
  }

  /** The backups that have a record of that kind, oldest first. */
  async list(kind: RecordKind): Promise<string[]> {
    const names: string[] = []
    for await (const { path } of this.volume.list('backups')) {
      const [, name, found] = RECORD_PATH.exec(path) ?? []
      if (found === kind) names.push(name!)
    }
    return names.sort((a, b) => numberOf(a) - numberOf(b) || (a < b ? -1 : 1))
  }

  async read<Kind extends RecordKind>(kind: Kind, backup: string): Promise<Records[Kind]> {
    const bytes = await readFile({ volume: this.volume, path: `backups/${backup}.${kind}` }, RECORD_BYTES_MAX)
    return CODECS[kind](this.where(kind, backup)).decode(bytes)
  }

  /** It skips those that are removed meanwhile. */
  async *readAll<Kind extends RecordKind>(kind: Kind): AsyncGenerator<readonly [string, Records[Kind]]> {
    for (const backup of await this.list(kind)) {
      const record = await this.read(kind, backup).catch((error: unknown) => {
        if (!hasCode(error, 'NOT_FOUND')) throw error
      })
      if (record) yield [backup, record]
    }
  }

  async write<Kind extends RecordKind>(kind: Kind, backup: string, record: Records[Kind]): Promise<void> {
    const where = this.where(kind, backup)
    const bytes = CODECS[kind](where).encode(record)
    if (bytes.length > RECORD_BYTES_MAX)
      throw new MoraineError('TOO_LARGE', `${where} would have more than ${RECORD_BYTES_MAX} bytes`)
    await writeFile({ volume: this.volume, path: `backups/${backup}.${kind}` }, [bytes])
  }

  remove(kind: RecordKind, backup: string): Promise<void> {
    return this.volume.remove(`backups/${backup}.${kind}`)
  }

  /** Their sizes, by path. */
  async copies(): Promise<Map<string, number>> {
    const sizes = new Map<string, number>()
    for await (const { path, sizeBytes } of this.volume.list('files'))
      if (COPY_PATH.test(path)) sizes.set(path, sizeBytes)
    return sizes
  }

  /** Throws for the first that is missing or has another size. */
  async requirePresent(copies: readonly Copy[], sizes?: ReadonlyMap<string, number>): Promise<void> {
    const present = sizes ?? (await this.copies())
    for (const { path, sizeBytes } of copies) {
      const found = present.get(path)
      if (found === undefined) throw this.#damaged(path, 'is missing')
      if (found !== sizeBytes) throw this.#damaged(path, `has ${found} bytes in place of ${sizeBytes}`)
    }
  }

  /** It fails in place of giving the last piece, if the checksum is wrong. */
  async *checkedPieces({ path, sizeBytes, sha256 }: Copy, signal: AbortSignal | undefined): AsyncGenerator<Buffer> {
    const hash = createHash('sha256')
    let leftBytes = sizeBytes
    for await (const piece of piecesOf(sizeBytes, (offset, length) => this.volume.read(path, offset, length), signal)) {
      hash.update(piece)
      leftBytes -= piece.length
      if (leftBytes === 0 && hash.digest('hex') !== sha256) throw this.#damaged(path, 'has a wrong checksum')
      yield piece
    }
  }

  /** Reads every byte. */
  async verify(copies: readonly Copy[], options: RunOptions): Promise<void> {
    await this.requirePresent(copies)
    const totalBytes = copies.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0)
    const advance = progressOf(options, 'Checking', totalBytes)
    await mapConcurrently(copies, FILES_AT_ONCE, async (copy) => {
      for await (const piece of this.checkedPieces(copy, options.signal)) advance(piece.length)
    })
  }

  #damaged(path: string, how: string): MoraineError {
    return new MoraineError('CORRUPT', `The backup is damaged: the file ${this.name}/${path} ${how}`)
  }
}
