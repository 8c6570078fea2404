// Puts files together from their parts, for the versions and the faults that the writer never produces.
import { ByteWriter, encodeFullKey } from '../../../src/storage/rfile/byte-writer.js'
import { CONTAINER_MAGIC, type Region, RFILE_MAGIC } from '../../../src/storage/rfile/format.js'
import { batchOf, type TestCell } from './rfile-support.js'

export interface Entry {
  last: TestCell
  cells: number
  region?: Region
}

const fullKey = (cell: TestCell) => encodeFullKey(batchOf([cell]), 0)

/** Every field in full, as any version allows. */
export function plainBlock(cells: TestCell[]): Buffer {
  const out = new ByteWriter()
  for (const { key, value } of cells) {
    out.byte(key.deleted ? 0x20 : 0)
    for (const field of [key.row, key.family, key.qualifier, key.visibility]) out.vlong(0, field.length).bytes(field)
    out.vlong(0, Number(key.timestamp)).int32(value.length).bytes(value)
  }
  return out.build()
}

function entryList(entries: Entry[], positions = true): Buffer {
  const list = new ByteWriter().int32(entries.length)
  const body = new ByteWriter()
  for (const { last, cells, region } of entries) {
    if (positions) list.int32(body.length)
    body.bytes(fullKey(last)).int32(cells)
    if (region) body.region(region)
  }
  if (positions) list.int32(body.length)
  return list.bytes(body.build()).build()
}

export function indexBlock(level: number, entries: Entry[]): Buffer {
  return new ByteWriter().int32(level).int32(0).bool(false).bytes(entryList(entries)).build()
}

export class Assembler {
  readonly #out = new ByteWriter().bytes(CONTAINER_MAGIC)
  readonly #groups: Buffer[] = []
  readonly #regions: Region[] = []

  constructor(readonly version = 7) {}

  block(stored: Buffer, rawBytes = stored.length): Region {
    const offset = this.#out.length
    this.#out.bytes(stored)
    return { offset, storedBytes: stored.length, rawBytes }
  }

  dataEntry(cells: TestCell[], last = cells.at(-1)!): Entry {
    return { last, cells: cells.length, region: this.block(plainBlock(cells)) }
  }

  /** A group with the index that its version has. Only the default group may leave out its family. */
  group(blocks: TestCell[][], name?: string): this {
    const entries = blocks.map((cells) => this.dataEntry(cells))
    if (this.version >= 6) return this.rootedGroup(blocks[0][0], indexBlock(0, entries), name)
    const bare = entries.map(({ last, cells }) => ({ last, cells }))
    this.rootedGroup(blocks[0][0], entryList(bare, this.version === 4), name)
    this.#regions.push(...entries.map((entry) => entry.region))
    return this
  }

  rootedGroup(first: TestCell, root: Buffer, name?: string): this {
    const out = new ByteWriter().bool(name === undefined)
    if (name !== undefined) out.javaString(name)
    if (this.version < 8) out.int32(this.#regions.length)
    if (name === undefined) out.int32(-1)
    else out.int32(1).int32(first.key.family.length).bytes(first.key.family).int64(1)
    out.bool(true).bytes(fullKey(first))
    if (this.version >= 6) out.int32(1)
    this.#groups.push(out.bytes(root).build())
    return this
  }

  finish({ codec = 'none', major = 1, encryption = 'U+1F47B', afterGroups = Buffer.alloc(0) } = {}): Buffer {
    const header = new ByteWriter().int32(RFILE_MAGIC).int32(this.version).int32(this.#groups.length)
    const index = this.block(Buffer.concat([header.build(), ...this.#groups, afterGroups]))
    const list = new ByteWriter().string(codec).size(this.#regions.length)
    for (const region of this.#regions) list.region(region)
    const containerIndex = this.block(list.build())

    const out = this.#out
    const metaIndexOffset = out.length
    out.size(2).string('data:BCFile.index').string('none').region(containerIndex)
    out.string('data:RFile.index').string('none').region(index)
    const encryptionOffset = out.length
    if (major > 1) out.int32(encryption.length).bytes(Buffer.from(encryption))
    out.int64(metaIndexOffset)
    if (major > 1) out.int64(encryptionOffset)
    return out
      .int32(major << 16)
      .bytes(CONTAINER_MAGIC)
      .build()
  }
}
