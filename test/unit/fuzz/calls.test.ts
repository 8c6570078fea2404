// Records what a client sends to a running store, and sends it again, damaged.
import { expect, onTestFinished, test, vi } from 'vitest'
import { decodeFrame, encodeFrame } from '../../../src/base/frame.js'
import { CONNECTION } from '../../../src/client/connection.js'
import { ConditionalMutation, type Database, Mutation, open, Range } from '../../../src/index.js'
import { stopServers } from '../../../src/protocol/master-calls.js'
import { Damage } from './damage.js'

const RUNS_PER_CALL = 60
/** The data calls have the most to parse, and a hash is slow on purpose. */
const RUNS: Record<string, number> = {
  write: 600,
  startScan: 600,
  readRow: 600,
  readPage: 600,
  hashPassword: 8,
  testPassword: 8,
  login: 8,
}
const RUNS_PER_OPERATION = 20
/** It only ends a hang. */
const patient = { timeoutMs: 60_000 }
const span = { after: 'a', through: 'n' }
const version = { name: 'v', priority: 5, className: 'vers', options: { maxVersions: '2' } }

const protocol = import.meta.glob<object>(['../../../src/protocol/*.ts', '!**/control-calls.ts'], { eager: true })
const CALL_NAMES: string[] = Object.values(protocol)
  .flatMap(Object.values)
  .filter((each) => each?.request?.decode && each.response)
  .map(({ name }) => name)

/** Imports and exports are left out, since a damaged path could name any folder of the host. */
async function useEverything(db: Database) {
  await db.tables.create('t', { splits: ['m'], iterators: [version], properties: { 'table.bloom.enabled': 'true' } })
  await db.users.setAuthorizations('root', ['a'])
  const writer = db.writer('t')
  for (const row of 'abcxyz') await writer.add(new Mutation(row).put('f', 'q', 'v', { visibility: 'a|b' }))
  await writer.close()
  await db.conditionalWriter('t').write(new ConditionalMutation('a').ifAbsent('f', 'r').put('f', 'r', 'v'))
  const traceId = await db.tracing.trace('root', (root) => db.get('t', 'a').then(() => root.traceId!))
  await db.tracing.flush()
  await db.scan('t', { range: Range.rows('a', 'y'), limit: 5 }).toArray()
  await Promise.all([db.tracing.read(traceId), db.tracing.list(), db.get('t', 'a')])
  await db.scan('t', { range: Range.exact('a', 'f'), iterators: [{ ...version, name: 'w', priority: 6 }] }).toArray()
  await db.scan('t', { authorizations: ['a'] }).toArray()
  await db.users.authorizations('root')
  await db.settings.get({ table: 't' })
  await Promise.all([
    db.tables.list(),
    db.namespaces.list(),
    db.fate.list(),
    db.servers.scans(),
    db.servers.compactions(),
  ])
  await db.fate.fail('absent').catch(() => {})
  await db[CONNECTION].askMaster(stopServers, { servers: ['absent'] }).catch(() => {})
  const permission = { table: 't', permission: 'READ' } as const
  await db.users.create('u', 'password')
  await db.users.grant('u', permission)
  await Promise.all([db.users.list(), db.users.permissions('u'), db.users.hasPermission('u', permission)])
  await db.namespaces.create('n')
  await db.namespaces.rename('n', 'o')
  await db.iterators.attach({ ...version, name: 'x', priority: 7 }, { table: 't' })
  await db.iterators.remove('x', { table: 't' })
  await db.settings.set({ 'table.split.threshold': '1G' }, { table: 't' })
  await db.tables.setLocalityGroups('t', { g: ['f'] })
  await db.tables.addSplits('t', ['c'])
  await db.tables.flush('t', span)
  await db.tables.compact('t', span)
  await db.tables.merge('t', { after: 'm', through: 'z' })
  await db.tables.deleteRows('t', { after: 'y', through: 'z' })
  await db.tables.clone('t', 'u')
  await db.tables.rename('u', 'v')
  await db.tables.offline('v')
  await db.tables.delete('v')
}

test('every public call answers a damaged request without an internal error, and the store serves on', async () => {
  const db = await open({ memory: true })
  onTestFinished(() => db.close())
  const { bus, telemetry } = db[CONNECTION].ports
  const requests = vi.spyOn(bus, 'request')
  const logged = vi.spyOn(telemetry, 'log')
  await useEverything(db)
  await db.scan('t').toArray()
  const recorded = requests.mock.calls.map(([subject, payload]) => {
    const { header, parts } = decodeFrame(payload)
    return { subject, parts, header: header as ReturnType<typeof JSON.parse> }
  })
  requests.mockRestore()

  const damage = new Damage(7)
  const faults = new Set<string>()
  const replies = { served: 0, refused: 0 }
  const send = async (subject: string, payload: Buffer) => {
    const reply = decodeFrame(await bus.request(subject, payload, patient)).header as ReturnType<typeof JSON.parse>
    const fault = /"code":"INTERNAL","message":".{0,200}/.exec(JSON.stringify(reply))
    if (fault) faults.add(`${fault} for ${payload.toString('latin1', 9, 400)}`)
    replies[reply.error ? 'refused' : 'served']++
    return reply.value
  }
  let serial = 0
  const sendDamaged = async ({ subject, header, parts }: (typeof recorded)[number]) => {
    // A repeated id would only get the first outcome.
    const id = `fuzz${serial++}`
    const { value } = header
    if (value.operation) {
      const changed = { ...value, id, arguments: damage.json(value.arguments) }
      let status = await send(subject, encodeFrame({ ...header, value: changed }, []))
      const poll = encodeFrame({ ...header, call: 'awaitOperation', value: { id } }, [])
      for (let polls = 0; status?.state === 'running' && polls < 30; polls++) status = await send(subject, poll)
      if (status?.state === 'running')
        throw new Error(`${JSON.stringify(changed).slice(0, 400)} hangs at ${status.step}`)
      return
    }
    const fresh = { ...header, value: value.round ? { ...value, round: { ...value.round, writer: id } } : value }
    const at = damage.below(parts.length)
    const inValue = () => encodeFrame({ ...fresh, value: damage.json(fresh.value) }, parts)
    const inParts = () =>
      encodeFrame(
        fresh,
        parts.map((part, index) => (index === at ? damage.bytes(part) : part)),
      )
    const anywhere = () => damage.bytes(encodeFrame(fresh, parts))
    await send(subject, damage.pick([inValue, inValue, parts.length > 0 ? inParts : inValue, anywhere])())
  }

  const subjects = [...new Set(recorded.map(({ subject }) => subject))]
  for (const call of CALL_NAMES) {
    const own = recorded.filter(({ header }) => header.call === call && !header.value.operation)
    // A call that was not recorded borrows the fields of others.
    const borrowed = () => {
      const value = { session: 'a', page: 1, ...damage.pick(recorded).header.value, operation: undefined }
      return { subject: damage.pick(subjects), parts: [], header: { ...recorded.at(-1)!.header, call, value } }
    }
    for (let run = 0; run < (RUNS[call] ?? RUNS_PER_CALL); run++)
      await sendDamaged(own.length > 0 ? damage.pick(own) : borrowed())
  }
  const operations = recorded.filter(({ header }) => header.value.operation)
  for (const each of operations) for (let run = 0; run < RUNS_PER_OPERATION; run++) await sendDamaged(each)

  expect([...faults]).toEqual([])
  expect(logged.mock.calls.filter(([level]) => level === 'error')).toEqual([])
  expect(CALL_NAMES).toEqual(expect.arrayContaining(['write', 'continueScan', 'listTables', 'submitOperation']))
  expect(Math.min(replies.served, replies.refused)).toBeGreaterThan(500)
  await db.tables.create('after')
  expect(await db.scan('after').toArray()).toEqual([])
  await db.scan('t').toArray()
})
