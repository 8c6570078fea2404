import { randomBytes } from 'node:crypto'
import { deflateSync, inflateSync } from 'node:zlib'
import { describe, expect, it } from 'vitest'
import type { Compressor } from '../../src/platform/ports.js'
import { bytesOf, eachTest, expectFailure, expectSameBytes, type Fixture } from './fixture.js'

const repetitive = Buffer.alloc(5_000_000, 'moraine ')

export function compressorContract(name: string, factory: () => Promise<Fixture<Compressor>>): void {
  describe(`Compressor contract: ${name}`, () => {
    let compressor: Compressor
    eachTest(factory, ({ port }) => {
      compressor = port
    })

    describe.each(['deflate', 'snappy'] as const)('%s', (algorithm) => {
      it('gives back what it was given, under an exact or a loose bound', async () => {
        for (const bytes of [Buffer.alloc(0), bytesOf('xay').subarray(1, 2), randomBytes(200_000), repetitive]) {
          const packed = await compressor.compress(algorithm, bytes)
          expectSameBytes(await compressor.decompress(algorithm, packed, bytes.length), bytes)
          expectSameBytes(await compressor.decompress(algorithm, packed, 2 ** 31), bytes)
        }
      })

      it('shrinks repetitive data', async () => {
        expect((await compressor.compress(algorithm, repetitive)).length).toBeLessThan(repetitive.length / 10)
      })

      it('fails with CORRUPT when the result would pass the bound', async () => {
        for (const bytes of [bytesOf('a'), repetitive]) {
          const packed = await compressor.compress(algorithm, bytes)
          await expectFailure(compressor.decompress(algorithm, packed, bytes.length - 1), 'CORRUPT')
        }
      })

      it('fails with CORRUPT on empty, cut or foreign input', async () => {
        const packed = await compressor.compress(algorithm, randomBytes(1000))
        for (const bad of [Buffer.alloc(0), packed.subarray(0, -1), Buffer.alloc(20, 0xff), bytesOf('plain text')]) {
          await expectFailure(compressor.decompress(algorithm, bad, 10_000), 'CORRUPT')
        }
      })
    })

    it('speaks one zlib stream', async () => {
      expectSameBytes(inflateSync(await compressor.compress('deflate', repetitive)), repetitive)
      expect(String(await compressor.decompress('deflate', deflateSync('abc', { level: 9 }), 3))).toBe('abc')
    })

    it('speaks raw snappy', async () => {
      // The length, then one literal of three bytes.
      const raw = Buffer.from([3, 2 << 2, ...bytesOf('abc')])
      expect(await compressor.compress('snappy', bytesOf('abc'))).toEqual(raw)
      expect(String(await compressor.decompress('snappy', raw, 3))).toBe('abc')
    })
  })
}
