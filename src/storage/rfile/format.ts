// What the reader and the writer agree on. docs/rfile.md has our additions to the format and the reasons for the limits.
import { MoraineError } from '../../base/errors.js'

export const CONTAINER_MAGIC: Buffer = Buffer.from('d111d36891b5d7b639df414092bae150', 'hex')
export const RFILE_MAGIC = 0x20637474

export const RFILE_INDEX = 'RFile.index'
export const CONTAINER_INDEX = 'BCFile.index'
export const CHECKSUMS = 'moraine.checksums'
export const BLOOM = 'moraine.bloom'

/** The most that any block may take, stored, uncompressed or decoded. It bounds what a hostile file can allocate. */
export const BLOCK_BYTES_MAX: number = 256 * 1024 * 1024
export const GROUPS_MAX = 1024
/** Families and the regions of old files each become an object, so their number is bounded apart from their bytes. */
export const LISTED_ITEMS_MAX = 1_000_000

/** Hadoop puts a piece of Snappy behind its uncompressed and its compressed length. */
export const SNAPPY_FRAME_BYTES = 8

/** Where a block lies in its file. */
export interface Region {
  readonly offset: number
  readonly storedBytes: number
  readonly rawBytes: number
}

/** A cell's first flag byte. Bits 0 to 3 say that the row, family, qualifier or visibility repeats. */
export const enum CellFlag {
  SameTime = 0x10,
  Deleted = 0x20,
  /** A second byte follows. */
  Extended = 0x80,
}

/** A cell's second flag byte. Bits 0 to 3 say that a field shares a prefix. */
export const enum ExtendedFlag {
  TimeDifference = 0x10,
}

export function corrupt(path: string, reason: string, cause?: unknown): MoraineError {
  return new MoraineError('CORRUPT', `The file ${path} is damaged: ${reason}`, cause ? { cause } : undefined)
}

export function unsupported(path: string, reason: string): MoraineError {
  return new MoraineError('UNSUPPORTED_FORMAT', `The file ${path} cannot be read: ${reason}`)
}

export function tooLarge(path: string, what: string): MoraineError {
  return new MoraineError('TOO_LARGE', `The file ${path} cannot hold ${what}`)
}
