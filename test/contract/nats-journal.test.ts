import { connect } from 'nats'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { isTransient } from '../../src/base/errors.js'
import { startNats } from '../../src/mini/services.js'
import { versionAtLeast } from '../../src/platform/cluster/findings.js'
import { systemPorts } from '../../src/platform/cluster/system-ports.js'
import { diagnoseNats } from '../../src/platform/nats/diagnose.js'
import { type JournalSettings, NatsJournal } from '../../src/platform/nats/journal.js'
import { currentNatsBinary, startNatsCluster } from '../support/nats-cluster.js'
import { PATIENCE } from '../support/patience.js'
import { available, useServer } from '../support/services.js'
import { bytesOf, collect, expectFailure, uniqueName } from './fixture.js'
import { journalContract } from './journal.contract.js'

type Settings = Omit<JournalSettings, 'instance'>

async function fixture(settings: Settings) {
  const port = await NatsJournal.open({ instance: 'i', ...settings }, systemPorts())
  return { port, close: () => port.close() }
}

/** A journal with a log that holds `a` and `b`. */
async function openLog(settings: Settings) {
  const { port: journal, close } = await fixture(settings)
  onTestFinished(close)
  const log = uniqueName()
  await journal.create(log)
  for (const text of ['a', 'b']) await journal.append(log, bytesOf(text))
  const texts = async () => (await collect(journal.read(log, 1))).map(({ bytes }) => String(bytes))
  return { journal, log, texts }
}

async function openPlain(servers: readonly string[]) {
  const plain = await connect({ servers: [...servers] })
  onTestFinished(() => plain.close())
  return plain
}

for (const [name, present, binary] of [
  ['the installed NATS', available.nats, undefined],
  ['a current NATS', available.currentNats, currentNatsBinary],
] as const) {
  describe.skipIf(!present)(`The journal on ${name}`, () => {
    const nats = useServer((directory) => startNats(directory, { binary }))
    const settings = () => ({ servers: [nats().url] })

    journalContract(name, () => fixture(settings()))

    it('keeps its records and numbering through a crash, even when trimmed', async () => {
      const { journal, log, texts } = await openLog({ ...settings(), retryMs: 1000 })
      await journal.trim(log, 2)
      await nats().kill()
      await expectFailure(journal.readAt(log, 2), 'UNAVAILABLE', 'NATS')
      await expectFailure(journal.append(log, bytesOf('lost'), 3), 'UNAVAILABLE', 'NATS')
      await nats().start()
      expect(await vi.waitFor(() => journal.append(log, bytesOf('stale'), 1), PATIENCE)).toBeUndefined()
      expect(await journal.append(log, bytesOf('c'), 3)).toBe(3)
      expect((await texts()).slice(-2)).toEqual(['b', 'c'])
    })

    it('never denies a log or a record while NATS restarts', async () => {
      const { journal, log, texts } = await openLog({ ...settings(), retryMs: 60_000 })
      let restarting = true
      const answers = new Set<string>()
      const ask = async (question: () => Promise<unknown>) => {
        while (restarting) answers.add(await question().then(String, String))
      }
      const asking = [texts, () => journal.readAt(log, 2), async () => (await journal.list()).includes(log)].map(ask)
      for (let round = 0; round < 4; round++) {
        await nats().restart()
        await texts()
      }
      restarting = false
      await Promise.all(asking)
      expect([...answers].sort()).toEqual(['a,b', 'b', 'true'])
    })

    it('reads many batches without a gap or repeat, through a restart', async () => {
      const { journal, log } = await openLog({ ...settings(), retryMs: 60_000 })
      const record = (position: number) => Buffer.alloc(200_000, position)
      for (let position = 3; position <= 100; position++) await journal.append(log, record(position))
      let next = 3
      for await (const { position, bytes } of journal.read(log, next)) {
        expect([position, bytes.equals(record(position))]).toEqual([next++, true])
        if (position === 50) await nats().restart()
      }
      expect(next).toBe(101)
    })

    it('fails with CORRUPT on a hole', async () => {
      const { port: journal, close } = await fixture(settings())
      onTestFinished(close)
      const { streams } = await (await openPlain(settings().servers)).jetstreamManager()
      await streams.add({ name: 'moraine~i~holed', subjects: ['moraine.i.~log.holed'] })
      for (let count = 0; count < 50; count++) await journal.append('holed', bytesOf('a'))
      await streams.deleteMessage('moraine~i~holed', 2)
      await expectFailure(collect(journal.read('holed', 1)), 'CORRUPT', 'position 2')
    })

    it('refuses replicas, and diagnoses the server', async () => {
      const { version } = (await openPlain(settings().servers)).info!
      const reason = versionAtLeast(version, [2, 11, 0]) ? 'not a cluster' : 'unsafe'
      await expectFailure(fixture({ ...settings(), replicas: 3 }), 'MISCONFIGURED', reason)
      expect((await diagnoseNats(settings(), 3)).at(-1)).toEqual({
        level: 'error',
        message: expect.stringContaining(reason),
      })
      const levels = (await diagnoseNats(settings())).map(({ level }) => level)
      expect(levels.slice(0, 3)).toEqual(['ok', 'ok', versionAtLeast(version, [2, 10, 0]) ? 'ok' : 'warning'])
    })
  })
}

describe.skipIf(!available.currentNats)('The journal on three NATS servers', () => {
  const cluster = useServer(startNatsCluster)
  const settings = () => ({ servers: cluster().servers, replicas: 3 })

  journalContract('three replicas', () => fixture(settings()))

  it("goes on when a log's leader is killed", async () => {
    const { journal, log, texts } = await openLog({ ...settings(), retryMs: 90_000 })
    const { streams } = await (await openPlain(cluster().servers)).jetstreamManager()
    const { cluster: group } = await streams.info(`moraine~i~${log}`)
    expect(group?.replicas).toHaveLength(2)
    await cluster().nodes[Number(group!.leader!.slice(1))]!.kill()
    do {
      await journal.append(log, bytesOf('c'), 3).catch((error) => expect(isTransient(error), error).toBe(true))
    } while (!(await journal.readAt(log, 3)))
    expect(await texts()).toEqual(['a', 'b', 'c'])
  })
})
