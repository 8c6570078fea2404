import { setMaxListeners } from 'node:events'
import fc from 'fast-check'
import { CONNECTION } from '../../../src/client/connection.js'
import { type Database, Mutation, WriteError } from '../../../src/index.js'
import { Violation } from '../world/world.js'
import { attempt, type Context, operation } from './operation.js'

/** Every other step then passes the gates, and must come out as it would have without them. */
export const limitRates = operation({
  name: 'limitRates',
  weight: 2,
  arguments: fc.record({
    target: fc.constantFrom({ user: 'root' }, { namespace: '' }),
    quota: fc.constantFrom(
      ['quota.requests.rate', '10'],
      ['quota.requests.rate', 'unlimited'],
      ['quota.bytes.rate', '4K'],
      ['quota.scans.max', '1'],
    ),
  }),
  async run({ db }, { target, quota: [name, value] }) {
    await attempt(db.settings.set({ [name]: value }, target), [])
  },
})

const RATE = 2
const READS = 7
const STORAGE_BYTES = 1000

type Story = (user: Database, table: string, context: Context) => Promise<void>

async function mustExceed(what: string, call: Promise<unknown>): Promise<void> {
  const error = await attempt(call, ['QUOTA_EXCEEDED', 'ABORTED'])
  if (!error) throw new Violation('quota', `${what} beyond the quota`)
  if (error.code === 'ABORTED') throw error
}

async function write(user: Database, table: string, mutation: Mutation): Promise<void> {
  const writer = user.writer(table)
  await Promise.all([writer.add(mutation), writer.close()])
}

const STORIES: Record<string, readonly [Record<string, string>, Story]> = {
  tables: [
    { 'quota.tables.max': '1' },
    async (user, table) => {
      await mustExceed('a table was created', user.tables.create(`${table}2`))
      await mustExceed('a table was cloned', user.tables.clone(table, `${table}3`))
    },
  ],
  tablets: [
    { 'quota.tablets.max': '2' },
    async (user, table) => {
      const both = await Promise.all(
        ['a', 'b'].map((row) => attempt(user.tables.addSplits(table, [row]), ['QUOTA_EXCEEDED'])),
      )
      if (both.every((error) => !error)) throw new Violation('quota', 'a tablet was split beyond the quota')
      if (both.every((error) => error?.code === 'QUOTA_EXCEEDED'))
        throw new Violation('quota', 'a split within the quota was refused')
    },
  ],
  storage: [
    { 'quota.storage.max': String(STORAGE_BYTES) },
    async (user, table, { cluster }) => {
      const filler = () => new Mutation('r').put('f', 'q', cluster.world.random.bytes(2 * STORAGE_BYTES))
      // A tablet that is between two servers goes uncounted, so the second write may pass. A delete always must.
      for (const mayBeRefused of [false, true]) {
        const error = await attempt(write(user, table, filler()), ['QUOTA_EXCEEDED'])
        if (error instanceof WriteError && error.unknown.length > 0) return
        if (error && (error.code !== 'QUOTA_EXCEEDED' || !mayBeRefused)) throw error
      }
      await write(user, table, new Mutation('r').delete('f', 'q'))
      await user.tables.deleteRows(table, {})
      await write(user, table, new Mutation('s').put('f', 'q', '1'))
    },
  ],
  rate: [
    { 'quota.requests.rate': String(RATE) },
    async (user, table, { cluster, sleep }) => {
      const { clock } = cluster.world
      const servedBy = (): string =>
        JSON.stringify(
          cluster.world.ledger.tabletsOf(user[CONNECTION].tableIds.guess(table)!).map(({ locations }) => locations),
        )
      await user.get(table, 'r')
      const [startedAt, first] = [clock.monotonic(), servedBy()]
      await Promise.all(Array.from({ length: READS }, () => user.get(table, 'r')))
      // Each server has an allowance of its own. It starts with a second's worth, and one more request can run into debt.
      const leastMs = (900 * (READS - RATE - 1)) / RATE
      if (servedBy() === first && clock.monotonic() - startedAt < leastMs)
        throw new Violation('quota', `${READS} reads were not slowed to ${RATE} a second`)
      const cancel = new AbortController()
      setMaxListeners(0, cancel.signal)
      const unwanted = Array.from({ length: READS }, () =>
        attempt(user.get(table, 'r', { signal: cancel.signal }), ['ABORTED']),
      )
      await Promise.all([...unwanted, sleep(1500).then(() => cancel.abort())])
    },
  ],
}

/** A new user, in a new namespace, runs into a quota of the one or the other. A step in doubt ends the story. */
export const meetQuotas = operation({
  name: 'meetQuotas',
  weight: 3,
  arguments: fc.record({ story: fc.constantFrom(...Object.keys(STORIES)), of: fc.constantFrom('user', 'namespace') }),
  async run(context, { story, of }) {
    const { db, history } = context
    const name = `limited${history.tick()}`
    const [quotas, tell] = STORIES[story]!
    let user: Database | undefined
    const steps = async (): Promise<void> => {
      await db.users.create(name, 'a password')
      await db.namespaces.create(name)
      await db.users.grant(name, { namespace: name, permission: 'CREATE_TABLE' })
      await db.settings.set(quotas, { [of]: name })
      user = await db.login(name, 'a password')
      // Kept changes count too, and deleting rows does not free them.
      await user.tables.create(`${name}.t`, { properties: { 'table.changes.retention': '0' } })
      await tell(user, `${name}.t`, context)
      await user.tables.delete(`${name}.t`)
    }
    // An administrator's step may end the story's clone or range delete.
    await attempt(steps(), ['ABORTED'])
    await user?.close()
  },
})
