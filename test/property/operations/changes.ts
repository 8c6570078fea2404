// The change feed. Replaying it must give the table that the model has.
import fc from 'fast-check'
import { type MoraineError, Mutation } from '../../../src/index.js'
import type { Replica } from '../model/replica.js'
import { isVisible, shows, TABLES } from '../model/rows.js'
import { Violation } from '../world/world.js'
import { attempt, type Context, operation } from './operation.js'

const TABLE = TABLES[0]!
const REFUSALS = ['TABLE_NOT_FOUND', 'TABLE_OFFLINE', 'BAD_AUTHORIZATIONS', 'ABORTED'] as const

interface Manner {
  /** It stops after so many changes, and so leaves its cursor wherever that is. */
  readonly changesMax?: number
  readonly followMs?: number
}

async function restart({ db, history, cluster }: Context, replica: Replica, isMine: () => boolean): Promise<void> {
  const snapshot = `replica${history.tick()}`
  await db.snapshots.create(TABLE, snapshot)
  const cells = await db.scan(TABLE, { snapshot, authorizations: replica.authorizations }).toArray()
  const cursor = await db.snapshots.cursor(snapshot)
  if (isMine()) replica.restart(cells, cursor)
  cluster.world.probe('feed read from a snapshot')
  await db.snapshots.delete(snapshot)
}

/** Once it has caught up, each row must be as it was at some moment of the call. */
export async function replay(
  context: Context,
  replica: Replica,
  manner: Manner = {},
): Promise<MoraineError | undefined> {
  const { db, history, sleep } = context
  const { authorizations } = replica
  const reader = {}
  replica.reader = reader
  const isMine = (): boolean => replica.reader === reader
  const read = async (): Promise<void> => {
    const start = history.tick()
    if (!replica.cursor) await restart(context, replica, isMine)
    if (!isMine()) return
    const { followMs, changesMax = Number.POSITIVE_INFINITY } = manner
    const stop = new AbortController()
    if (followMs) void sleep(followMs).then(() => stop.abort())
    const feed = db.changes(TABLE, {
      from: replica.cursor,
      follow: Boolean(followMs),
      authorizations,
      signal: stop.signal,
    })
    let count = 0
    for await (const change of feed) {
      if (!isMine()) return
      replica.apply(change)
      if (!replica.cursor || ++count >= changesMax) return
    }
    const cursor = await feed.cursor()
    if (!isMine()) return
    replica.cursor = cursor
    for (const [row, seen] of replica.rows()) {
      history.observe(
        row,
        `the feed gives ${JSON.stringify(seen)} to [${authorizations}]`,
        start,
        ({ [TABLE]: stored }) =>
          Boolean(stored && shows(stored.cells, seen, (column) => isVisible(column, authorizations))),
      )
    }
    context.cluster.world.probe('feed caught up')
  }
  return attempt(read(), REFUSALS)
}

export const readFeed = operation({
  name: 'readFeed',
  weight: 6,
  arguments: fc.record({
    replica: fc.nat(2),
    manner: fc.constantFrom({}, {}, { changesMax: 1 }, { changesMax: 3 }, { followMs: 400 }, { followMs: 2500 }),
  }),
  async run(context, { replica, manner }) {
    if (context.replicas[replica]) await replay(context, context.replicas[replica], manner)
  },
})

/** On a table that no other step knows, a reader must get every change or an error. */
export const outlastFeed = operation({
  name: 'outlastFeed',
  weight: 1,
  arguments: fc.record({ loss: fc.constantFrom('none', 'expiry', 'off'), flushes: fc.constantFrom(0, 1, 4) }),
  async run({ db, history, cluster, sleep }, { loss, flushes }) {
    const table = `feed${history.tick()}`
    const keep = (retention: string) => db.settings.set({ 'table.changes.retention': retention }, { table })
    const steps = async (): Promise<void> => {
      await db.tables.create(table, { properties: { 'table.changes.retention': loss === 'expiry' ? '500ms' : '9d' } })
      const from = await db.changes(table).cursor()
      const rows: string[] = []
      for (let round = 0; round <= flushes; round++) {
        if (loss === 'off' && round === flushes) await keep('0')
        await db.write(table, new Mutation(`r${round}`).put('f', 'q', 'v'))
        rows.push(`r${round}`)
        if (round < flushes) await db.tables.flush(table)
      }
      if (loss === 'off') await keep('9d')
      await sleep(1500)
      const reading = db.changes(table, { from, follow: false }).toArray()
      const error = await attempt(reading, loss === 'none' ? [] : ['CURSOR_EXPIRED'])
      if (error?.code === 'CURSOR_EXPIRED') cluster.world.probe('cursor expired')
      const seen = error ? rows : (await reading).map(({ row }) => String(row))
      if (`${seen}` !== `${rows}`) throw new Violation('wrong answer', `the feed of ${table} gave ${seen} for ${rows}`)
      await db.tables.delete(table, { purge: true })
    }
    await attempt(steps(), ['ABORTED'])
  },
})
