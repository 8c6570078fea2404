import { deflateSync, inflateSync } from 'node:zlib'
import { DEFLATE_LEVEL, decompressChecked, snappy } from '../compression.js'
import type { Compressor } from '../ports.js'

/** Works on the calling thread, so that its answers come in the order asked. */
export const inlineCompressor: Compressor = {
  async compress(algorithm, bytes) {
    return algorithm === 'snappy' ? snappy().compressSync(bytes) : deflateSync(bytes, { level: DEFLATE_LEVEL })
  },
  decompress(algorithm, bytes, bytesMax) {
    return decompressChecked(algorithm, bytes, bytesMax, () =>
      algorithm === 'snappy'
        ? (snappy().uncompressSync(bytes, { asBuffer: true }) as Buffer)
        : inflateSync(bytes, { maxOutputLength: Math.max(1, bytesMax) }),
    )
  },
}
