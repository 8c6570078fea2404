import { randomBytes } from 'node:crypto'
import { setTimeout as delay } from 'node:timers/promises'
import { describe, expect, it, vi } from 'vitest'
import { COMMIT_BYTES_MAX, COMMIT_OPERATIONS_MAX, type Coordinator } from '../../src/platform/ports.js'
import { PATIENCE } from '../support/patience.js'
import { bytesOf, eachTest, expectFailure, expectSameBytes, type Fixture, uniqueName } from './fixture.js'

const LONG_TTL_MS = 120_000

/** `leasesExpire` is false for a coordinator that lives and dies with its lease holders. */
export function coordinatorContract(
  name: string,
  factory: () => Promise<Fixture<Coordinator>>,
  { leasesExpire = true } = {},
): void {
  describe(`Coordinator contract: ${name}`, () => {
    let coordinator: Coordinator
    let root: string
    eachTest(factory, ({ port }) => {
      coordinator = port
      root = `${uniqueName()}/`
    })
    const entry = (key: string, text: string, lease?: string) => ({ key: root + key, value: bytesOf(text), lease })
    const at = (key: string, revision: number) => ({ key: root + key, revision })
    const put = async (key: string, text: string, lease?: string) =>
      (await coordinator.commit({ puts: [entry(key, text, lease)] }))!
    const contents = async (prefix = '') =>
      (await coordinator.list(root + prefix)).map(({ key, value }) => `${key.slice(root.length)}=${value}`)

    it('gives each key the revision of the commit that last wrote it', async () => {
      expect(await coordinator.get(`${root}a`)).toBeUndefined()
      const first = (await coordinator.commit({ puts: [entry('a', '1'), entry('b', '')] }))!
      const second = await put('a', '1')
      expect(first).toBeGreaterThan(0)
      expect(second).toBeGreaterThan(first)
      expect(await coordinator.get(`${root}a`)).toEqual({ key: `${root}a`, value: bytesOf('1'), revision: second })
      expect(await coordinator.get(`${root}b`)).toEqual({ key: `${root}b`, value: bytesOf(''), revision: first })
    })

    it('deletes keys, present or not, and never gives a revision again', async () => {
      const before = await put('a', '1')
      expect(await coordinator.commit({ deletes: [`${root}a`, `${root}absent`] })).toBeGreaterThan(before)
      expect(await coordinator.get(`${root}a`)).toBeUndefined()
      expect(await coordinator.commit({ conditions: [at('a', 0)], puts: [entry('a', '1')] })).toBeGreaterThan(before)
      expect(await coordinator.commit({ conditions: [at('a', before)] })).toBeUndefined()
    })

    it('lists a prefix in byte order', async () => {
      for (const key of ['p/b', 'p/~', 'p/B', 'p0', 'p/a/x', 'p/ "', 'p', 'p/10', 'p/9']) await put(key, '')
      expect(await contents('p/')).toEqual(['p/ "=', 'p/10=', 'p/9=', 'p/B=', 'p/a/x=', 'p/b=', 'p/~='])
      expect(await contents('q')).toEqual([])
      expect((await coordinator.list('')).map(({ key }) => key)).toContain(`${root}p0`)
    })

    it('never lists half a commit', async () => {
      const writeBoth = (text: string) => coordinator.commit({ puts: [entry('a', text), entry('z', text)] })
      await writeBoth('start')
      for (let round = 0; round < 20; round++) {
        const [, [a, z]] = await Promise.all([writeBoth(String(round)), coordinator.list(root)])
        expect([a!.value, a!.revision]).toEqual([z!.value, z!.revision])
      }
    })

    it('writes nothing unless every condition holds', async () => {
      const revision = await put('a', 'old')
      const writes = { puts: [entry('b', 'new')], deletes: [`${root}a`] }
      for (const wrong of [at('a', 0), at('a', revision + 1), at('absent', revision)]) {
        expect(await coordinator.commit({ conditions: [at('b', 0), wrong], ...writes })).toBeUndefined()
      }
      expect(await contents()).toEqual(['a=old'])
      expect(await coordinator.commit({ conditions: [at('b', 0), at('a', revision)], ...writes })).toBeGreaterThan(0)
      expect(await contents()).toEqual(['b=new'])
    })

    it('only checks when there is nothing to write', async () => {
      expect(await coordinator.commit({ conditions: [at('a', 0)] })).toBeGreaterThan(0)
      const revision = await put('a', '1')
      expect(await coordinator.commit({ conditions: [at('a', revision)] })).toBeGreaterThanOrEqual(revision)
      expect(await coordinator.commit({ conditions: [at('a', 0)] })).toBeUndefined()
      expect((await coordinator.get(`${root}a`))?.revision).toBe(revision)
    })

    it('loses no update among racing compare-and-sets', async () => {
      const increment = async () => {
        for (let won: number | undefined; won === undefined; ) {
          const seen = await coordinator.get(`${root}count`)
          won = await coordinator.commit({
            conditions: [at('count', seen?.revision ?? 0)],
            puts: [entry('count', String(Number(seen?.value ?? 0) + 1))],
          })
        }
      }
      await Promise.all(Array.from({ length: 12 }, increment))
      expect(await contents()).toEqual(['count=12'])
    })

    it('gives concurrent commits revisions of their own', async () => {
      const revisions = await Promise.all(Array.from({ length: 30 }, (_, index) => put('a', String(index))))
      expect(new Set(revisions).size).toBe(30)
      expect(await contents()).toEqual([`a=${revisions.indexOf(Math.max(...revisions))}`])
    })

    it('takes commits up to its limits and refuses those past them', async () => {
      const puts = Array.from({ length: COMMIT_OPERATIONS_MAX }, (_, index) => entry(`k${index}`, ''))
      await expectFailure(coordinator.commit({ puts, deletes: [`${root}more`] }), 'TOO_LARGE')
      const key = `${root}big`
      await expectFailure(
        coordinator.commit({ puts: [{ key, value: Buffer.alloc(COMMIT_BYTES_MAX + 1) }] }),
        'TOO_LARGE',
      )
      expect(await contents()).toEqual([])
      await coordinator.commit({ puts })
      expect(await contents()).toHaveLength(COMMIT_OPERATIONS_MAX)
      const value = randomBytes(COMMIT_BYTES_MAX - key.length)
      await coordinator.commit({ puts: [{ key, value }] })
      expectSameBytes((await coordinator.get(key))?.value, value)
    })

    it('refuses a key written twice, or one that is not printable ASCII', async () => {
      await expectFailure(coordinator.commit({ puts: [entry('a', '1'), entry('a', '2')] }), 'INVALID_ARGUMENT')
      await expectFailure(coordinator.commit({ puts: [entry('a', '1')], deletes: [`${root}a`] }), 'INVALID_ARGUMENT')
      for (const key of ['é', '\n', '\0']) await expectFailure(put(key, '1'), 'INVALID_ARGUMENT')
      expect(await contents()).toEqual([])
    })

    it('grants leases with fresh ids and at least the time asked for', async () => {
      const ids = new Set<string>()
      for (const ttlMs of [1, 2500, LONG_TTL_MS]) {
        const lease = await coordinator.grantLease(ttlMs)
        expect(lease.id).toMatch(/^[A-Za-z0-9]+$/)
        expect(lease.ttlMs).toBeGreaterThanOrEqual(ttlMs)
        ids.add(lease.id)
        await coordinator.revokeLease(lease.id)
      }
      expect(ids.size).toBe(3)
    })

    it('ends a revoked lease for good, with the keys last put under it', async () => {
      const { id } = await coordinator.grantLease(LONG_TTL_MS)
      const other = await coordinator.grantLease(LONG_TTL_MS)
      for (const key of ['held', 'freed', 'moved']) await put(key, '1', id)
      await put('freed', '2')
      await put('moved', '2', other.id)
      expect([await coordinator.leaseAlive(id), await coordinator.renewLease(id)]).toEqual([true, true])
      await coordinator.revokeLease(id)
      await coordinator.revokeLease(id)
      expect([await coordinator.renewLease(id), await coordinator.leaseAlive(id)]).toEqual([false, false])
      await expectFailure(coordinator.commit({ puts: [entry('plain', '1'), entry('late', '1', id)] }), 'FENCED')
      expect(await contents()).toEqual(['freed=2', 'moved=2'])
    })

    if (leasesExpire) {
      it('ends a lease with its keys, no sooner than its time after the last renewal', async () => {
        const { id, ttlMs } = await coordinator.grantLease(1500)
        await put('held', '1', id)
        await delay(ttlMs / 4)
        const renewedAt = performance.now()
        expect(await coordinator.renewLease(id)).toBe(true)
        await vi.waitFor(async () => expect(await coordinator.leaseAlive(id)).toBe(false), PATIENCE)
        // Timers count in whole milliseconds.
        expect(performance.now() - renewedAt).toBeGreaterThanOrEqual(ttlMs - 2)
        expect(await coordinator.renewLease(id)).toBe(false)
        await vi.waitFor(async () => expect(await contents()).toEqual([]), PATIENCE)
      })
    } else {
      it('keeps a lease past the time asked for', async () => {
        const { id, ttlMs } = await coordinator.grantLease(1)
        await delay(20)
        expect(ttlMs).toBeGreaterThan(LONG_TTL_MS)
        expect(await coordinator.leaseAlive(id)).toBe(true)
      })
    }

    it('hints at puts, deletes and ended leases under a prefix, until the watch closes', async () => {
      const { id } = await coordinator.grantLease(LONG_TTL_MS)
      await put('w/held', '1', id)
      const hint = vi.fn()
      const watch = coordinator.watch(`${root}w/`, hint)
      // A watch may take a moment to start, and misses what happens until then.
      await vi.waitFor(async () => {
        await put('w/a', '1')
        expect(hint).toHaveBeenCalled()
      }, PATIENCE)
      for (const change of [() => coordinator.commit({ deletes: [`${root}w/a`] }), () => coordinator.revokeLease(id)]) {
        await delay(50)
        hint.mockClear()
        await change()
        await vi.waitFor(() => expect(hint).toHaveBeenCalled(), PATIENCE)
      }
      watch.close()
      hint.mockClear()
      await put('w/a', '2')
      await delay(50)
      expect(hint).not.toHaveBeenCalled()
    })
  })
}
