import { chmod, mkdir, readdir, rm, stat, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import * as Effect from 'effect/Effect'
import { beforeEach, describe, expect, it } from 'vitest'
import { openFolder } from '../../../src/platform/local/folder.js'
import { folderLayer } from '../../../src/platform/local/layer.js'
import { memoryLayer } from '../../../src/platform/memory/layer.js'
import { serverPorts } from '../../../src/platform/services.js'
import { silentTelemetry as telemetry } from '../../../src/platform/telemetry.js'
import { bytesOf, collect, expectFailure } from '../../contract/fixture.js'
import { temporaryFolder } from '../../support/folders.js'
import { closedAfterTest, startProcess } from './disk-support.js'

const LAYOUT = ['MORAINE', 'coordinator.log', 'files', 'journal']

let directory: string
beforeEach(async () => {
  directory = await temporaryFolder()
})
const namesIn = async (path: string) => (await readdir(path)).sort()
const openAndClose = async (path: string) => (await openFolder(path)).close()

describe("a store's folder", () => {
  it('is created private, whether absent or empty', async () => {
    await chmod(directory, 0o755)
    for (const path of [directory, join(await temporaryFolder(), 'new/store')]) {
      await openAndClose(path)
      expect((await stat(path)).mode & 0o777).toBe(0o700)
      expect(await namesIn(path)).toEqual(LAYOUT)
    }
  })

  it('is refused, untouched, if it holds something else or is a file', async () => {
    await writeFile(join(directory, 'journal'), 'Dear diary')
    await expectFailure(openFolder(directory), 'MISCONFIGURED', `${directory} is not a Moraine store`)
    await expectFailure(openFolder(join(directory, 'journal')), 'MISCONFIGURED', 'is not a folder')
    expect(await namesIn(directory)).toEqual(['journal'])
  })

  it('is refused if its marker is newer or unreadable', async () => {
    await openAndClose(directory)
    await writeFile(join(directory, 'MORAINE'), 'Moraine store, format 2\n')
    await expectFailure(openFolder(directory), 'UNSUPPORTED_FORMAT', 'format version 2')
    await writeFile(join(directory, 'MORAINE'), '')
    await expectFailure(openFolder(directory), 'CORRUPT', join(directory, 'MORAINE'))
  })

  it.each(LAYOUT)('is not started afresh when %s is missing', async (part) => {
    await openAndClose(directory)
    await rm(join(directory, part), { recursive: true })
    await expectFailure(openFolder(directory), 'CORRUPT', join(directory, part))
  })

  it.each([1, 2, 3, 4, 5, 6])('opens after a kill at step %i of its creation', async (count) => {
    const steps = ['lock.0123456789ab/', 'lock/', 'MORAINE.new', 'journal/', 'files/', 'coordinator.log']
    for (const name of steps.slice(0, count)) {
      await (name.endsWith('/') ? mkdir(join(directory, name)) : writeFile(join(directory, name), 'M'))
    }
    await openAndClose(directory)
    expect(await namesIn(directory)).toEqual(LAYOUT)
  })

  it('stays unlocked after an open that fails', async () => {
    await openAndClose(directory)
    await writeFile(join(directory, 'coordinator.log'), 'damaged')
    await expectFailure(openFolder(directory), 'CORRUPT')
    expect(await namesIn(directory)).toEqual(LAYOUT)
  })

  it('keeps every acknowledged write through kill -9', async () => {
    for (const count of [1, 25, 60]) {
      const writer = startProcess('write', directory)
      let acknowledged = 0
      for (let seen = 0; seen < count; seen++) acknowledged = Number(await writer.nextLine())
      await writer.kill()
      const { journal, coordinator, close } = await openFolder(directory)
      const [record] = await collect(journal.read('log', acknowledged))
      expect(record?.bytes.equals(Buffer.alloc(300_000, 7))).toBe(true)
      const last = Number((await coordinator.get('last'))?.value)
      expect(last).toBeGreaterThanOrEqual(acknowledged)
      expect(await journal.readAt('log', last)).toBeDefined()
      await close()
    }
  })

  it('refuses what does not fit on the disk, keeps none of it, and takes what fits', async () => {
    const { nextLine, exited } = startProcess('overfill', directory, '200')
    expect(await nextLine()).toBe('STORAGE_FULL,STORAGE_FULL,STORAGE_FULL')
    expect(await nextLine()).toBe('ok,ok,ok')
    await exited
    const { journal, coordinator } = closedAfterTest(await openFolder(directory))
    expect(await collect(journal.read('log', 1))).toEqual([{ position: 1, bytes: bytesOf('fits') }])
    expect((await coordinator.list('')).map(({ key }) => key)).toEqual(['small'])
    expect(await namesIn(join(directory, 'files'))).toEqual(['small'])
  })
})

describe.each([
  ['short', 'store'],
  ['long', `${'long'.repeat(50)}/${'é'.repeat(100)}`],
])("the folder's lock, on a %s path", (_, below) => {
  let path: string
  beforeEach(() => {
    path = join(directory, below)
  })
  const race = async (count: number) => {
    const racers = Array.from({ length: count }, () => startProcess('own', path))
    await Promise.all(racers.map((racer) => racer.nextLine()))
    for (const { child } of racers) child.stdin.write('go\n')
    const outcomes = await Promise.all(racers.map((racer) => racer.nextLine()))
    expect(outcomes.filter((outcome) => outcome !== 'LOCKED')).toEqual(['ok'])
    return racers[outcomes.indexOf('ok')]!
  }

  it('goes to one of many opens in a process, until that one closes', async () => {
    for (let round = 0; round < 10; round++) {
      const outcomes = await Promise.allSettled(Array.from({ length: 8 }, () => openFolder(path)))
      const owners = outcomes.flatMap((outcome) => (outcome.status === 'fulfilled' ? [outcome.value] : []))
      const refusals = outcomes.flatMap((outcome) => (outcome.status === 'rejected' ? [outcome.reason.message] : []))
      expect(refusals).toEqual(Array(7).fill(`The folder ${path} is in use by process ${process.pid}`))
      await owners[0]!.close()
    }
  })

  it('never has two owners while it keeps changing hands', async () => {
    let owners = 0
    const takeTurns = async () => {
      for (let wins = 0; wins < 5; ) {
        const folder = await openFolder(path).catch((error) => void expect(error.code, error.message).toBe('LOCKED'))
        if (!folder) continue
        wins++
        expect(++owners).toBe(1)
        await folder.journal.list()
        owners--
        await folder.close()
      }
    }
    await Promise.all(Array.from({ length: 6 }, takeTurns))
  })

  it('holds while its owner is paused, and goes to one racer after kill -9', async () => {
    const owner = await race(1)
    owner.child.kill('SIGSTOP')
    await expectFailure(openFolder(path), 'LOCKED', `${path} is in use by process ${owner.child.pid}`)
    await owner.kill()
    const heir = await race(3)
    // The lock alone does not keep its owner running.
    heir.child.stdin.end()
    expect(await heir.exited).toEqual([0, null])
    await openAndClose(path)
  })
})

describe('the embedded layers', () => {
  const countOpens = Effect.gen(function* () {
    const ports = yield* serverPorts
    yield* Effect.promise(() => ports.journal.create('opens'))
    return { ports, opens: yield* Effect.promise(() => ports.journal.append('opens', bytesOf(''))) }
  })

  it('keep a folder between scopes, and close its ports with the scope', async () => {
    const program = Effect.provide(countOpens, folderLayer({ directory, telemetry }))
    const { ports } = await Effect.runPromise(program)
    await expectFailure(ports.bus.request('a', bytesOf(''), { timeoutMs: 1 }), 'CLOSED')
    await expectFailure(ports.coordinator.get('a'), 'CLOSED')
    expect((await Effect.runPromise(program)).opens).toBe(2)
    closedAfterTest(await openFolder(directory))
    expect((await Effect.runPromise(Effect.flip(program))).code).toBe('LOCKED')
  })

  it('give each scope a memory of its own', async () => {
    const program = Effect.provide(countOpens, memoryLayer({ telemetry }))
    await Effect.runPromise(program)
    expect((await Effect.runPromise(program)).opens).toBe(1)
  })
})
