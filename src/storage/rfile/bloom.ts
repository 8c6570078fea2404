// The meta block `moraine.bloom`. Each group has a run of filters, stored among its data blocks and found through an
// index of their last keys, so that neither the writer nor a lookup ever holds more than one.
import { newerFormat } from '../../base/errors.js'
import { compareBytes, isSuccessor, viewOf } from '../../data/bytes.js'
import { CellBatch, compareFields, Slot } from '../../data/cell-batch.js'
import type { Key } from '../../data/key.js'
import type { Range } from '../../data/range.js'
import type { ByteReader } from './byte-reader.js'
import { ByteWriter, encodeFullKey } from './byte-writer.js'
import type { ContainerWriter } from './container-writer.js'
import { BLOOM } from './format.js'
import { avalanche, hashSpan } from './hash.js'
import { IndexBlock, IndexBlockBuilder } from './index-block.js'

const VERSION = 1
const FILTER_KEYS_MAX = 32_768
const FILTER_BYTES_MIN = 8
const PROBES_MAX = 20
/** Copying a key this short costs less than making a view of it. */
const SHORT_KEY: Uint8Array = new Uint8Array(128)
const SHORT_KEY_VIEW: DataView = viewOf(SHORT_KEY)

/** In the order of a key's fields. */
export const BLOOM_DEPTHS = ['row', 'family', 'qualifier'] as const
export type BloomDepth = (typeof BLOOM_DEPTHS)[number]

export interface BloomOptions {
  readonly depth: BloomDepth
  /** Above 0 and below 1. */
  readonly errorRate: number
}

export interface BloomIndex {
  readonly depth: BloomDepth
  readonly probes: number
  /** By group. An entry's key is the last that its filter covers. */
  readonly filters: readonly IndexBlock[]
}

export function parseBloomIndex(input: ByteReader, groups: number, path: string): BloomIndex {
  const version = input.int32()
  if (version > VERSION) throw newerFormat(`The bloom filter of the file ${path}`, version, VERSION)
  const depth = BLOOM_DEPTHS[input.byte()]
  const probes = input.byte()
  if (!depth || probes > PROBES_MAX) throw input.fault('has impossible settings')
  const filters = Array.from({ length: groups }, () => IndexBlock.parse(input))
  input.expectEnd()
  return { depth, probes, filters }
}

/** The hash to look up, if all the keys of the range are equal down to `depth`. */
export function hashOfRange(range: Range, depth: BloomDepth): number | undefined {
  const { start, end } = range
  if (!start || !end) return undefined
  const last = BLOOM_DEPTHS.indexOf(depth)
  for (let field = 0; field <= last; field++) {
    const name = BLOOM_DEPTHS[field]!
    if (start[name].length === end[name].length && compareBytes(start[name], end[name]) === 0) continue
    if (field < last || range.endInclusive || !isFirstAfter(start, end, depth)) return undefined
  }
  const joined =
    depth === 'row' ? start.row : Buffer.concat([start.row, start.family, start.qualifier].slice(0, last + 1))
  if (joined.length > SHORT_KEY.length) return hashSpan(viewOf(joined), 0, joined.length)
  for (let at = 0; at < joined.length; at++) SHORT_KEY[at] = joined[at]!
  return hashSpan(SHORT_KEY_VIEW, 0, joined.length)
}

const hashesByRanges: WeakMap<
  readonly Range[],
  { readonly depth: BloomDepth; readonly hashes: Array<number | undefined> }
> = new WeakMap()

/** `hashOfRange` of each. The files of a tablet are all asked about the same list, which is hashed once. */
export function hashesOfRanges(ranges: readonly Range[], depth: BloomDepth): ReadonlyArray<number | undefined> {
  const known = hashesByRanges.get(ranges)
  if (known?.depth === depth) return known.hashes
  const hashes = ranges.map((range) => hashOfRange(range, depth))
  if (ranges.length > 1) hashesByRanges.set(ranges, { depth, hashes })
  return hashes
}

/** Whether `end` is `start.following(depth)`, given that their earlier fields are equal. Making that key costs more. */
function isFirstAfter(start: Key, end: Key, depth: BloomDepth): boolean {
  const laterBytes =
    (depth === 'row' ? end.family.length : 0) +
    (depth === 'qualifier' ? 0 : end.qualifier.length) +
    end.visibility.length
  return laterBytes === 0 && end.opensColumn && isSuccessor(end[depth], start[depth])
}

export function mayContain(filter: Buffer, probes: number, hash: number): boolean {
  for (let probe = 0; probe < probes; probe++) {
    const bit = bitOf(hash, probe, filter.length * 8)
    if ((filter[bit >>> 3]! & (1 << (bit & 7))) === 0) return false
  }
  return true
}

function bitOf(hash: number, probe: number, bits: number): number {
  return (avalanche((hash + Math.imul(probe, 0x9e3779b9)) | 0) >>> 1) % bits
}

export class BloomWriter {
  readonly #container: ContainerWriter
  readonly #lastField: number
  readonly #probes: number
  readonly #bitsPerKey: number
  readonly #hashes: Int32Array = new Int32Array(FILTER_KEYS_MAX)
  readonly #directory: ByteWriter
  #filters: IndexBlockBuilder = new IndexBlockBuilder(0, 0)
  #keys = 0
  /** Where the last cell added lies. */
  #last: CellBatch = CellBatch.EMPTY
  #lastCell = 0

  constructor(container: ContainerWriter, { depth, errorRate }: BloomOptions) {
    const rate = Math.max(errorRate, 2 ** -PROBES_MAX)
    this.#container = container
    this.#lastField = BLOOM_DEPTHS.indexOf(depth)
    this.#probes = Math.max(1, Math.round(-Math.log2(rate)))
    this.#bitsPerKey = -this.#probes / Math.log(1 - rate ** (1 / this.#probes))
    this.#directory = new ByteWriter().int32(VERSION).byte(this.#lastField).byte(this.#probes)
  }

  async add(batch: CellBatch): Promise<void> {
    for (let cell = this.#fill(batch, 0); cell < batch.count; cell = this.#fill(batch, cell)) await this.#storeFilter()
  }

  async finishGroup(): Promise<void> {
    if (this.#keys > 0) await this.#storeFilter()
    this.#directory.bytes(this.#filters.build(false))
    this.#filters = new IndexBlockBuilder(0, 0)
  }

  finish(): Promise<void> {
    return this.#container.writeMeta(BLOOM, this.#directory.build())
  }

  /** Returns the first cell that needs another filter. Cells that are equal down to the depth stay in one. */
  #fill(batch: CellBatch, start: number): number {
    const { view, index } = batch
    for (let cell = start; cell < batch.count; cell++) {
      if (this.#keys === 0 || !this.#repeatsLast(batch, cell)) {
        if (this.#keys === FILTER_KEYS_MAX) return cell
        const at = cell * Slot.Count
        this.#hashes[this.#keys++] = hashSpan(view, index[at]!, index[at + this.#lastField + 1]!)
      }
      this.#last = batch
      this.#lastCell = cell
    }
    return batch.count
  }

  #repeatsLast(batch: CellBatch, cell: number): boolean {
    for (let field = this.#lastField; field >= 0; field--) {
      if (compareFields(batch, cell, this.#last, this.#lastCell, field) !== 0) return false
    }
    return true
  }

  async #storeFilter(): Promise<void> {
    const keys = this.#keys
    this.#keys = 0
    const region = await this.#container.write(
      buildFilter(this.#hashes.subarray(0, keys), this.#bitsPerKey, this.#probes),
    )
    this.#filters.add({ lastKey: encodeFullKey(this.#last, this.#lastCell), cells: keys, region })
  }
}

function buildFilter(hashes: Int32Array, bitsPerKey: number, probes: number): Buffer {
  const filter = Buffer.alloc(Math.max(FILTER_BYTES_MIN, Math.ceil((hashes.length * bitsPerKey) / 8)))
  const bits = filter.length * 8
  for (let key = 0; key < hashes.length; key++) {
    for (let probe = 0; probe < probes; probe++) {
      const bit = bitOf(hashes[key]!, probe, bits)
      filter[bit >>> 3]! |= 1 << (bit & 7)
    }
  }
  return filter
}
