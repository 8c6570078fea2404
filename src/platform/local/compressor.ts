import { promisify } from 'node:util'
import { deflate, inflate } from 'node:zlib'
import { DEFLATE_LEVEL, decompressChecked, snappy } from '../compression.js'
import { inlineCompressor } from '../memory/compressor.js'
import type { Compressor } from '../ports.js'

const deflateAsync = promisify(deflate)
const inflateAsync = promisify(inflate)

/** Each chunk of zlib's output costs a trip to the thread pool, so a chunk is sized to hold a whole block. */
const CHUNK_BYTES_MAX: number = 4 * 1024 * 1024
const CHUNK_SLACK_BYTES = 64
/** Where `bytesMax` is only a loose bound, the guess at how far a block expands. */
const EXPANSION_GUESS = 16

/** Up to this many plain bytes, the work costs the event loop less than the trip to the thread pool does. */
const INLINE_BYTES_MAX: number = 16 * 1024
/** Snappy decompresses many times as fast as anything else here works. */
const INLINE_SNAPPY_BYTES_MAX: number = 128 * 1024

export const threadPoolCompressor: Compressor = {
  async compress(algorithm, bytes) {
    if (algorithm === 'snappy')
      return bytes.length <= INLINE_BYTES_MAX ? snappy().compressSync(bytes) : snappy().compress(bytes)
    const chunkSize = chunkFor(bytes.length + (bytes.length >>> 8))
    return deflateAsync(bytes, { level: DEFLATE_LEVEL, chunkSize })
  },
  decompress(algorithm, bytes, bytesMax) {
    if (bytesMax <= (algorithm === 'snappy' ? INLINE_SNAPPY_BYTES_MAX : INLINE_BYTES_MAX))
      return inlineCompressor.decompress(algorithm, bytes, bytesMax)
    return decompressChecked(algorithm, bytes, bytesMax, async () => {
      if (algorithm === 'snappy') return (await snappy().uncompress(bytes, { asBuffer: true })) as Buffer
      const chunkSize = chunkFor(Math.min(bytesMax, Math.max(256 * 1024, bytes.length * EXPANSION_GUESS)))
      const result = await inflateAsync(bytes, { chunkSize, maxOutputLength: Math.max(1, bytesMax) })
      // A cached block must not pin a chunk far larger than itself.
      return result.length * 1.25 < chunkSize ? Buffer.from(result) : result
    })
  },
}

function chunkFor(outputBytes: number): number {
  return Math.min(outputBytes + CHUNK_SLACK_BYTES, CHUNK_BYTES_MAX)
}
