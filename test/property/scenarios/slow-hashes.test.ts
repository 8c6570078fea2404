// On a machine where a hash takes long.
import { expect, test } from 'vitest'
import { ONE_SERVER, type Stage, scenario } from './stage.js'

function slowHashes({ world }: Stage, durationMs: number): { count: number } {
  const hashes = { count: 0 }
  world.beforeHash = () => {
    hashes.count++
    return world.sleep(durationMs)
  }
  return hashes
}

test('sixteen users who are created at once cost sixteen hashes', () =>
  scenario(async (stage) => {
    await stage.db.users.list()
    const hashes = slowHashes(stage, 300)
    await Promise.all(Array.from({ length: 16 }, (_, at) => stage.db.users.create(`user${at}`, 'a password')))
    expect(hashes.count).toBe(16)
  }))

test('a resend joins a hash that outlasts its first wait', () =>
  scenario(async (stage) => {
    await stage.db.users.list()
    const hashes = slowHashes(stage, 4000)
    await stage.db.users.create('ann', 'a password')
    await stage.db.login('ann', 'a password')
    expect(await stage.db.users.authenticate('ann', 'a password')).toBe(true)
    // The master and the tablet server take turns at these calls, and each may do the work once.
    expect(hashes.count).toBeLessThanOrEqual(6)
  }, ONE_SERVER))

test('no hash begins for callers who have gone', () =>
  scenario(async (stage) => {
    await stage.db.users.list()
    const hashes = slowHashes(stage, 1500)
    const cancel = new AbortController()
    const calls = Array.from({ length: 10 }, (_, at) =>
      stage.db.users.create(`user${at}`, 'a password', { signal: cancel.signal }),
    )
    await stage.world.sleep(100)
    cancel.abort()
    await Promise.allSettled(calls)
    await stage.world.sleep(10_000)
    expect(hashes.count).toBe(2)
  }, ONE_SERVER))
