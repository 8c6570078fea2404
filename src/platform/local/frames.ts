// The bytes of a record file: journal segments and the coordinator's log. See docs/formats.md.
import { crc32 } from 'node:zlib'
import { newerFormat } from '../../base/errors.js'
import type { JournalRecord } from '../ports.js'
import { damaged } from './disk.js'

/** The first bytes of a file. */
export type FileKind = 'MRNJ' | 'MRNC'

const VERSION = 1
const CHECKSUM_BYTES = 4
const FILE_HEADER_BYTES = 12
const FRAME_HEADER_BYTES = 14
const FRAME_TRAILER_BYTES = 6
/** What a disk writes wholly or not at all. */
const SECTOR_BYTES = 512
/** Neither byte is zero, so a frame that reached the disk whole never ends like unwritten space. */
const END_MARK = 0xa55a

export function fileHeader(kind: FileKind): Buffer {
  const header = Buffer.alloc(FILE_HEADER_BYTES)
  header.write(kind, 'latin1')
  header.writeUInt32BE(VERSION, 4)
  return sealed(header)
}

export function frame(position: number, bytes: Buffer): Buffer[] {
  const header = Buffer.allocUnsafe(FRAME_HEADER_BYTES)
  header.writeUInt32BE(bytes.length, 0)
  header.writeUIntBE(position, 4, 6)
  const trailer = Buffer.allocUnsafe(FRAME_TRAILER_BYTES)
  trailer.writeUInt32BE(crc32(bytes), 0)
  trailer.writeUInt16BE(END_MARK, CHECKSUM_BYTES)
  return [sealed(header), bytes, trailer]
}

/** Walks the records in a file's contents. It stops before a torn last one, and throws CORRUPT at any other flaw. */
export class FrameReader {
  readonly #path: string
  readonly #contents: Buffer
  /** Where the next record starts. */
  offset: number = FILE_HEADER_BYTES
  nextPosition: number

  constructor(path: string, kind: FileKind, contents: Buffer, firstPosition: number) {
    this.#path = path
    this.#contents = contents
    this.nextPosition = firstPosition
    const header = contents.subarray(0, FILE_HEADER_BYTES)
    if (header.length < FILE_HEADER_BYTES || !isSealed(header) || header.toString('latin1', 0, 4) !== kind) {
      throw damaged(path, 'its header is wrong')
    }
    if (header.readUInt32BE(4) > VERSION) throw newerFormat(`The file ${path}`, header.readUInt32BE(4), VERSION)
  }

  *records(): Generator<JournalRecord> {
    for (let bytes = this.#next(); bytes; bytes = this.#next()) yield { position: this.nextPosition - 1, bytes }
  }

  // A crash leaves the last frame cut short, or at its full length with zeros where its end should be. One that was
  // written into zeroed room can lack any of its sectors.
  #next(): Buffer | undefined {
    const contents = this.#contents
    const start = this.offset + FRAME_HEADER_BYTES
    if (start > contents.length) return undefined
    const header = contents.subarray(this.offset, start)
    if (!isSealed(header)) {
      if (this.#isZeroFrom(start - 1) || (this.#lacksSector(start) && !this.#hasLaterRecord())) return undefined
      throw this.#flaw('has a bad header')
    }
    if (header.readUIntBE(4, 6) !== this.nextPosition) throw this.#flaw('is out of sequence')
    const trailer = start + header.readUInt32BE(0)
    const end = trailer + FRAME_TRAILER_BYTES
    if (end > contents.length) return undefined
    const bytes = contents.subarray(start, trailer)
    const mark = contents.readUInt16BE(trailer + CHECKSUM_BYTES)
    if (mark === 0 && end === contents.length) return undefined
    if (mark !== END_MARK || contents.readUInt32BE(trailer) !== crc32(bytes)) {
      if (end < contents.length && this.#isZeroFrom(end) && this.#lacksSector(end)) return undefined
      throw this.#flaw('fails its checksum')
    }
    this.offset = end
    this.nextPosition++
    return bytes
  }

  #isZeroFrom(offset: number, end?: number): boolean {
    return this.#contents.subarray(offset, end).every((byte) => byte === 0)
  }

  /** Whether one of the sectors that the next record touches before `end` holds only zeros from that record on. */
  #lacksSector(end: number): boolean {
    for (let from = this.offset; from < end; ) {
      const to = from - (from % SECTOR_BYTES) + SECTOR_BYTES
      if (this.#isZeroFrom(from, to)) return true
      from = to
    }
    return false
  }

  /** A record is written only once the one before it is durable, so any later one shows that this is damage. */
  #hasLaterRecord(): boolean {
    const contents = this.#contents
    for (let at = this.offset + 1; at + FRAME_HEADER_BYTES <= contents.length; at++) {
      const ahead = contents.readUIntBE(at + 4, 6) - this.nextPosition
      if (ahead > 0 && ahead <= at - this.offset && isSealed(contents.subarray(at, at + FRAME_HEADER_BYTES)))
        return true
    }
    return false
  }

  #flaw(how: string): Error {
    return damaged(this.#path, `record ${this.nextPosition}, at byte ${this.offset}, ${how}`)
  }
}

/** Ends a header with the checksum of the rest of it. */
function sealed(header: Buffer): Buffer {
  header.writeUInt32BE(crc32(header.subarray(0, -CHECKSUM_BYTES)), header.length - CHECKSUM_BYTES)
  return header
}

function isSealed(header: Buffer): boolean {
  return header.readUInt32BE(header.length - CHECKSUM_BYTES) === crc32(header.subarray(0, -CHECKSUM_BYTES))
}
