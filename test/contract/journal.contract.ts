import { randomBytes } from 'node:crypto'
import { describe, expect, it } from 'vitest'
import type { Journal } from '../../src/platform/ports.js'
import { bytesOf, collect, eachTest, expectFailure, expectSameBytes, type Fixture, uniqueName } from './fixture.js'

export function journalContract(name: string, factory: () => Promise<Fixture<Journal>>): void {
  describe(`Journal contract: ${name}`, () => {
    let journal: Journal
    let log: string
    eachTest(factory, async ({ port }) => {
      journal = port
      log = `${uniqueName()}_A-9`
      await journal.create(log)
    })
    const append = (text: string, position?: number) => journal.append(log, bytesOf(text), position)
    const read = async (from: number) =>
      (await collect(journal.read(log, from))).map(({ position, bytes }) => `${position}:${bytes}`)
    const fill = async (count: number) => {
      const expected: string[] = []
      for (let index = 1; index <= count; index++) {
        await append(`r${index}`)
        expected.push(`${index}:r${index}`)
      }
      return expected
    }

    it('starts empty, and numbers the records of each log from 1', async () => {
      expect(await read(1)).toEqual([])
      expect([await append('a'), await append('a')]).toEqual([1, 2])
      await journal.create(`${log}x`)
      expect(await journal.append(`${log}x`, bytesOf('other'))).toBe(1)
      expect(await read(1)).toEqual(['1:a', '2:a'])
    })

    it('leaves a log alone when it is created again', async () => {
      await append('a')
      await Promise.all([journal.create(log), journal.create(log)])
      expect(await append('b')).toBe(2)
      expect(await read(1)).toEqual(['1:a', '2:b'])
    })

    it('reads from any position', async () => {
      const expected = await fill(40)
      for (const from of [1, 2, 17, 40, 41, 100]) expect(await read(from)).toEqual(expected.slice(from - 1))
      expect(await read(0)).toEqual(expected)
    })

    it('reads one position, and gives undefined where nothing is stored', async () => {
      await fill(3)
      const found = await Promise.all([0, 1, 2, 3, 4].map((position) => journal.readAt(log, position)))
      expect(found.map((bytes) => bytes?.toString())).toEqual([undefined, 'r1', 'r2', 'r3', undefined])
    })

    it('lets a reader append, and stop early', async () => {
      await fill(5)
      const positions: number[] = []
      for await (const { position } of journal.read(log, 1)) {
        positions.push(position)
        await append('more')
        if (position === 3) break
      }
      expect(positions).toEqual([1, 2, 3])
      expect(await read(1)).toHaveLength(8)
    })

    it('keeps records from empty to the largest, and refuses a larger one', async () => {
      const records = [Buffer.alloc(0), randomBytes(journal.recordBytesMax), Buffer.alloc(100)]
      await expectFailure(journal.append(log, Buffer.alloc(journal.recordBytesMax + 1)), 'TOO_LARGE')
      for (const record of records) await journal.append(log, record)
      const stored = await collect(journal.read(log, 1))
      expect(stored).toHaveLength(records.length)
      for (const [index, record] of records.entries()) {
        expectSameBytes(stored[index]!.bytes, record)
        expectSameBytes(await journal.readAt(log, index + 1), record)
      }
    })

    it('stores a record at the given position or not at all', async () => {
      expect(await append('early', 2)).toBeUndefined()
      expect(await append('a', 1)).toBe(1)
      expect(await append('taken', 1)).toBeUndefined()
      expect(await append('gap', 3)).toBeUndefined()
      expect(await append('fence')).toBe(2)
      expect(await append('fenced', 2)).toBeUndefined()
      expect(await read(1)).toEqual(['1:a', '2:fence'])
    })

    it('lets one of several racers have a position', async () => {
      const outcomes = await Promise.all(Array.from({ length: 8 }, (_, index) => append(`racer${index}`, 1)))
      expect(outcomes.filter((position) => position !== undefined)).toEqual([1])
      expect(await read(1)).toEqual([`1:racer${outcomes.indexOf(1)}`])
    })

    it('gives concurrent appends positions of their own', async () => {
      const positions = await Promise.all(Array.from({ length: 20 }, (_, index) => append(`r${index}`)))
      expect(await read(1)).toEqual(positions.map((_, index) => `${index + 1}:r${positions.indexOf(index + 1)}`))
    })

    it('trims nothing at or after the position', async () => {
      await journal.trim(log, 5)
      const expected = await fill(30)
      for (const position of [0, 1, 2, 20]) {
        await journal.trim(log, position)
        const kept = expected.slice(Math.max(0, position - 1))
        expect(await read(position)).toEqual(kept)
        const all = await read(1)
        expect(all).toEqual(expected.slice(-Math.max(all.length, kept.length)))
      }
      expect([undefined, 'r1']).toContain((await journal.readAt(log, 1))?.toString())
    })

    it('never trims the last record, and numbers on from it', async () => {
      await fill(10)
      await journal.trim(log, 1000)
      expect(await read(10)).toEqual(['10:r10'])
      expect(await append('stale', 1)).toBeUndefined()
      expect(await append('next', 11)).toBe(11)
    })

    it('lists logs until they are removed', async () => {
      expect(await journal.list()).toContain(log)
      await append('a')
      await journal.remove(log)
      await journal.remove(log)
      expect(await journal.list()).not.toContain(log)
      await journal.create(log)
      expect(await append('b')).toBe(1)
    })

    it.each(['removed', 'never created'])('fails with NOT_FOUND on a log that was %s', async (how) => {
      await append('a')
      if (how === 'removed') await journal.remove(log)
      else log = uniqueName()
      await expectFailure(append('b'), 'NOT_FOUND', log)
      await expectFailure(append('b', 2), 'NOT_FOUND', log)
      await expectFailure(read(1), 'NOT_FOUND', log)
      await expectFailure(journal.readAt(log, 1), 'NOT_FOUND', log)
      await expectFailure(journal.trim(log, 2), 'NOT_FOUND', log)
      expect(await journal.list()).not.toContain(log)
    })

    it.each(['', 'a.b', 'a/b', '..', 'a b', '*'])('refuses the name %j', async (bad) => {
      await expectFailure(journal.create(bad), 'INVALID_ARGUMENT')
      await expectFailure(journal.append(bad, bytesOf('a')), 'INVALID_ARGUMENT')
      await expectFailure(journal.remove(bad), 'INVALID_ARGUMENT')
    })
  })
}
