// What the compressors share.
import { createRequire } from 'node:module'
import { MoraineError, messageOf } from '../base/errors.js'
import type { Algorithm } from './ports.js'

type Snappy = typeof import('snappy')

/** The fastest level: blocks come out a little larger, in a fraction of the time. */
export const DEFLATE_LEVEL = 1

let loadedSnappy: Snappy | undefined

/** Loaded on first use to keep start-up short, and synchronously so that the simulation sees no real I/O. */
export function snappy(): Snappy {
  try {
    loadedSnappy ??= createRequire(import.meta.url)('snappy') as Snappy
  } catch (error) {
    throw new MoraineError('MISCONFIGURED', `Cannot load the snappy package: ${messageOf(error)}`, { cause: error })
  }
  return loadedSnappy
}

/** Runs a decompression, holds it to `bytesMax`, and reports its failure as CORRUPT. */
export async function decompressChecked(
  algorithm: Algorithm,
  bytes: Buffer,
  bytesMax: number,
  decompress: () => Buffer | Promise<Buffer>,
): Promise<Buffer> {
  try {
    // Snappy allocates what the header claims before it looks at the rest.
    if (algorithm === 'snappy') checkSize(claimedSnappyBytes(bytes), bytesMax)
    const result = await decompress()
    checkSize(result.length, bytesMax)
    return result
  } catch (error) {
    if (error instanceof MoraineError) throw error
    throw new MoraineError('CORRUPT', `Cannot decompress ${algorithm} data: ${messageOf(error)}`, { cause: error })
  }
}

function checkSize(sizeBytes: number, bytesMax: number): void {
  if (sizeBytes > bytesMax) throw new RangeError(`it holds more than ${bytesMax} bytes`)
}

function claimedSnappyBytes(bytes: Buffer): number {
  let size = 0
  for (const [index, byte] of bytes.subarray(0, 5).entries()) {
    size += (byte & 0x7f) * 2 ** (7 * index)
    if (byte < 0x80) return size
  }
  throw new RangeError('its length header is damaged')
}
