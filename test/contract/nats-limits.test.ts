// NATS as operators set it up: with limits, accounts, domains, TLS first, and servers that are taken down in turn.
import { rm, truncate } from 'node:fs/promises'
import { join } from 'node:path'
import { connect } from 'nats'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { freePorts, LOOPBACK } from '../../src/mini/free-ports.js'
import { startNats } from '../../src/mini/services.js'
import { systemPorts } from '../../src/platform/cluster/system-ports.js'
import { MemoryVolume } from '../../src/platform/memory/volume.js'
import { diagnoseNats } from '../../src/platform/nats/diagnose.js'
import { type JournalSettings, NatsJournal } from '../../src/platform/nats/journal.js'
import { NatsLink } from '../../src/platform/nats/link.js'
import { OverflowingJournal } from '../../src/storage/log/overflowing-journal.js'
import { encodeRecord, FENCE } from '../../src/storage/log/record.js'
import { temporaryFolder } from '../support/folders.js'
import { currentNatsBinary, startNatsCluster } from '../support/nats-cluster.js'
import { PATIENCE } from '../support/patience.js'
import { available, useServer } from '../support/services.js'
import { collect, expectFailure } from './fixture.js'

type Settings = Omit<JournalSettings, 'instance'>
const MIB = 1024 * 1024
const PATIENT_DUCK = 'lame_duck_grace_period: "5m"\nlame_duck_duration: "10m"'

async function open(settings: Settings) {
  const journal = await NatsJournal.open({ instance: 'i', ...settings }, systemPorts())
  onTestFinished(() => journal.close())
  const ports = { ...systemPorts(), journal, volume: new MemoryVolume() }
  const overflowing = new OverflowingJournal(ports, () => ({ instanceId: 'own', places: [{ directory: 'logs' }] }))
  return { journal, overflowing }
}

function record(position: number, bytes: number): Buffer {
  return encodeRecord({ flags: 3, position, neededFrom: 1, payload: Buffer.alloc(bytes, position) })
}

async function expectRecords(source: AsyncIterable<{ position: number; bytes: Buffer }>, count: number, size: number) {
  const whole = (await collect(source)).filter(({ position, bytes }) => bytes.equals(record(position, size)))
  expect(whole.map(({ position }) => position)).toEqual(Array.from({ length: count }, (_, at) => at + 1))
}

async function said(settings: Settings, level: string): Promise<string> {
  const findings = await diagnoseNats(settings, 1, 'i')
  return findings.flatMap((each) => (each.level === level ? each.message : [])).join('\n')
}

for (const [name, present, binary] of [
  ['the installed NATS', available.nats, undefined],
  ['a current NATS', available.currentNats, currentNatsBinary],
] as const) {
  describe.skipIf(!present)(`The journal within the limits of ${name}`, () => {
    const accounts = {
      free: 'enabled',
      tiny: '{ max_file: 2MB }',
      sized: '{ max_file: 8MB, max_bytes_required: true }',
      single: '{ max_streams: 1 }',
    }
    const listed = Object.entries(accounts).map(
      ([user, limits]) => `${user}: { jetstream: ${limits}, users: [{ user: ${user}, password: p }] }`,
    )
    const nats = useServer((directory) =>
      startNats(directory, {
        binary,
        jetStream: 'max_file_store: 12MB\ndomain: hub',
        config: `accounts {\n${listed.join('\n')}\n}`,
      }),
    )
    const as = (user: keyof typeof accounts) => ({ servers: [nats().url], user, password: 'p' })

    it("learns the server's limit, and fences and reads a log that has filled it", async () => {
      const { journal, overflowing } = await open(as('free'))
      await journal.create('full')
      const plain = await connect({ servers: nats().url, user: 'free', pass: 'p' })
      onTestFinished(() => plain.close())
      // As a process leaves it that dies while it measures.
      await (await plain.jetstreamManager()).streams.add({ name: 'moraine-probe~i', max_bytes: 11 * MIB })
      const { limitBytes } = await journal.service.space('full')
      expect(limitBytes / (12 * MIB)).toSatisfy((share: number) => share > 0.89 && share <= 1)
      let count = 0
      const fill = async () => {
        for (;;) count = (await journal.append('full', record(count + 1, 500_000), count + 1))!
      }
      await expectFailure(fill(), 'STORAGE_FULL')
      await expectFailure(journal.append('full', FENCE), 'STORAGE_FULL')
      expect(await said(as('free'), 'error')).toContain('JetStream is full')
      expect(await overflowing.append('full', FENCE)).toBe(count + 1)
      await expectRecords(overflowing.read('full', 1), count, 500_000)
      expect(await said(as('free'), 'error')).toBe('')
      expect(await said(as('free'), 'warning')).toContain('flush early')
      await journal.remove('full')
    })

    it('gives logs a size where the account demands one, and a smaller one when room is short', async () => {
      const { journal } = await open(as('sized'))
      await journal.create('chosen')
      expect((await journal.service.space('chosen')).logBytesMax).toBe(MIB)
      expect(await said(as('sized'), 'warning')).toContain('max_bytes_required')
      expect(await said(as('sized'), 'error')).toBe('')
      const { journal: set, overflowing } = await open({ ...as('sized'), logBytesMax: 8 * MIB })
      await set.create('halved')
      expect((await set.service.space('halved')).logBytesMax).toBe(4 * MIB)
      for (let position = 1; position <= 10; position++)
        await overflowing.append('halved', record(position, 500_000), position)
      await expectRecords(overflowing.read('halved', 1), 10, 500_000)
      for (const log of await set.list()) await set.remove(log)
    })

    it('is diagnosed as unable to work with too little room or too few streams', async () => {
      expect(await said(as('tiny'), 'error')).toContain('2 MiB, which is too little')
      expect(await said(as('single'), 'error')).toContain('max_streams leaves 1')
      expect(await (await open(as('single'))).journal.list()).toEqual([])
    })

    it('keeps the first owner of a log', async () => {
      const { journal } = await open(as('tiny'))
      await journal.create('marked', 'first')
      await journal.create('unmarked')
      expect(await journal.service.ownerOf('unmarked')).toBeUndefined()
      for (const log of ['marked', 'unmarked']) await journal.service.claim(log, 'second')
      expect(await Promise.all(['marked', 'unmarked'].map(journal.service.ownerOf))).toEqual(['first', 'second'])
    })

    it('works in a domain behind a leaf node', async () => {
      const directory = await temporaryFolder()
      const [port] = await freePorts(1)
      const hub = await startNats(join(directory, 'hub'), {
        binary,
        jetStream: 'domain: hub',
        config: `server_name: hub\nleafnodes { listen: "${LOOPBACK}:${port}" }`,
      })
      onTestFinished(() => hub.kill())
      const leaf = await startNats(join(directory, 'leaf'), {
        binary,
        jetStream: 'domain: leaf',
        config: `server_name: leaf\nleafnodes { remotes: [{ url: "nats://${LOOPBACK}:${port}" }] }`,
      })
      onTestFinished(() => leaf.kill())
      const { journal } = await open({ servers: [leaf.url], domain: 'hub', retryMs: 60_000 })
      await journal.create('far')
      for (let position = 1; position <= 40; position++) await journal.append('far', record(position, 10), position)
      await expectRecords(journal.read('far', 1), 40, 10)
      expect(await (await open({ servers: [hub.url] })).journal.list()).toEqual(['far'])
      expect(await (await open({ servers: [leaf.url] })).journal.list()).toEqual([])
      expect(await said({ servers: [leaf.url], domain: 'none' }, 'error')).toContain('$JS.none.API')
    })
  })
}

describe.skipIf(!available.currentNats)('Three NATS servers', () => {
  const cluster = useServer(async (directory) => ({
    directory,
    ...(await startNatsCluster(directory, '', PATIENT_DUCK)),
  }))

  it('give every record of a log whose leader is damaged', async () => {
    const { directory, nodes, servers } = cluster()
    const { journal, overflowing } = await open({ servers: servers.slice(1), replicas: 3, retryMs: 90_000 })
    const logs = { cut: { count: 60, size: 1000 }, headless: { count: 24, size: 400_000 } }
    for (const [log, { count, size }] of Object.entries(logs)) {
      await journal.create(log)
      for (let position = 1; position <= count; position++) {
        // An election can leave an append in doubt.
        await vi.waitFor(async () => {
          if (!(await journal.append(log, record(position, size), position)))
            expect(await journal.readAt(log, position)).toBeDefined()
        }, PATIENCE)
      }
    }
    const plain = await connect({ servers: servers[1]! })
    onTestFinished(() => plain.close())
    const { streams } = await plain.jetstreamManager()
    const leadWithFirst = (log: string) =>
      vi.waitFor(
        async () => {
          const { cluster: group, state } = await streams.info(`moraine~i~${log}`)
          const body = JSON.stringify({ placement: { preferred: 'n0' } })
          if (group?.leader !== 'n0') await plain.request(`$JS.API.STREAM.LEADER.STEPDOWN.moraine~i~${log}`, body)
          expect(group?.leader).toBe('n0')
          return state
        },
        { ...PATIENCE, interval: 200 },
      )
    for (const log of Object.keys(logs)) await leadWithFirst(log)
    await nodes[0]!.stop(60_000)
    const firstBlock = (log: string) => join(directory, `n0/jetstream/$G/streams/moraine~i~${log}/msgs/1.blk`)
    await truncate(firstBlock('cut'), 30_000)
    await rm(firstBlock('headless'))
    await nodes[0]!.start()

    for (const [log, { count, size }] of Object.entries(logs)) {
      expect((await leadWithFirst(log)).messages).toBeLessThan(count)
      await expectRecords(overflowing.read(log, 1), count, size)
    }
  })

  it('lose their clients to the others as soon as one gives notice', async () => {
    const { nodes, servers } = cluster()
    const link = await NatsLink.open({ servers }, systemPorts())
    onTestFinished(() => link.close())
    const first = link.server.server_name
    const node = nodes[Number(first.slice(1))]!
    process.kill(node.pid!, 'SIGUSR2')
    // The server itself would keep the connection for longer than this waits.
    await expect.poll(() => link.connected && link.server.server_name !== first, PATIENCE).toBe(true)
    expect(node.pid).toBeDefined()
  })
})
