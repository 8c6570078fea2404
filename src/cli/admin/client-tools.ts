// The tools that ask the servers, as any client does.
import { resolve } from 'node:path'
import { mapConcurrently } from '../../base/async.js'
import { groupBy, sumOf } from '../../base/collections.js'
import { counted } from '../../base/counted.js'
import { hasCode, messageOf } from '../../base/errors.js'
import { CONNECTION } from '../../client/connection.js'
import type { Database } from '../../client/database.js'
import { readTablets } from '../../client/tablet-list.js'
import { Range } from '../../data/range.js'
import { describeSpan, type RowSpan } from '../../data/row-span.js'
import { firstRowOf } from '../../metadata/extent.js'
import { nameOf } from '../../metadata/members.js'
import type { TabletRecord } from '../../metadata/tablet-record.js'
import { requireStore } from '../../platform/local/folder.js'
import { locateMaster } from '../../protocol/directory-calls.js'
import type { FlagSpecs } from '../arguments.js'
import { openDatabase, readPassword, STORE_FLAGS, type StoreOptions } from '../store-options.js'
import { print, type Tool, tool } from './tool.js'

const PROBE_TIMEOUT_MS = 5000
const PROBES_AT_ONCE = 64

const CLUSTER_FLAGS = {
  'config-file': {
    ...STORE_FLAGS['config-file'],
    help: 'The client settings of a cluster (default: MORAINE_* variables)',
  },
  ssl: STORE_FLAGS.ssl,
  user: STORE_FLAGS.user,
  password: STORE_FLAGS.password,
} as const satisfies FlagSpecs
const ANY_STORE_FLAGS = {
  data: { ...STORE_FLAGS.data, help: 'The folder of an embedded store' },
  ...CLUSTER_FLAGS,
} as const satisfies FlagSpecs

async function asClient(options: StoreOptions, use: (db: Database) => Promise<number>): Promise<number> {
  const { data, 'config-file': configFile, ssl, user } = options
  if (data) await requireStore(resolve(data))
  const { connect } = await import('../../client/connect.js')
  const db = await (data === undefined
    ? connect({ configFile, ssl, user, password: await readPassword(options.password) })
    : openDatabase(options))
  return use(db).finally(() => db.close())
}

function recordsOf(db: Database, table: string): Promise<TabletRecord[]> {
  const connection = db[CONNECTION]
  return connection.persist((signal) => readTablets(connection.router, table, signal), { timeoutMs: PROBE_TIMEOUT_MS })
}

/** Why a read of the tablet fails, if it does. */
function probe(db: Database, table: string, span: RowSpan): Promise<string[]> {
  return db
    .scan(table, { range: Range.exact(firstRowOf(span)), columns: ['probe'], timeoutMs: PROBE_TIMEOUT_MS })
    .toArray()
    .then(
      () => [],
      (error: unknown) => [`${table} ${describeSpan(span)}: ${messageOf(error)}`],
    )
}

async function checkTablets(db: Database): Promise<number> {
  const servers = new Set((await db.servers.list()).map(({ id }) => id))
  let offline = 0
  for (const { name, online } of await db.tables.list()) {
    if (!online) continue
    const lines = await recordsOf(db, name).then(
      async (tablets) => {
        const doubtful = tablets.filter(({ location }) => !location?.hosted || !servers.has(location.server))
        // The root table's one tablet has no row.
        const spans = tablets.length === 0 ? [{}] : doubtful.map(({ extent }) => extent)
        return (await mapConcurrently(spans, PROBES_AT_ONCE, (span) => probe(db, name, span))).flat()
      },
      (error: unknown) =>
        hasCode(error, 'TABLE_NOT_FOUND') ? [] : [`${name}: cannot list its tablets: ${messageOf(error)}`],
    )
    for (const line of lines) print(line)
    offline += lines.length
  }
  return offline > 0 ? 1 : print('Every tablet of every online table is served.')
}

async function stats(db: Database): Promise<number> {
  const { name, id } = await db.instance()
  const { member } = await db[CONNECTION].askDirectory(locateMaster, {})
  print(`Instance ${name} (${id})`, `Master: ${member ? nameOf(member) : 'none'}`)
  const tables = await mapConcurrently(await db.tables.list(), 1, async (table) => ({
    ...table,
    tablets: await recordsOf(db, table.name),
  }))
  const hosted = groupBy(
    tables.flatMap(({ tablets }) => tablets.filter(({ location }) => location?.hosted)),
    ({ location }) => location!.server,
  )
  const [scans, compactions] = await Promise.all([db.servers.scans(), db.servers.compactions()])
  for (const { id, name, stopping } of await db.servers.list()) {
    const own = (work: ReadonlyArray<{ server: string }>): number => work.filter(({ server }) => server === name).length
    const counts = [
      counted(hosted.get(id)?.length ?? 0, 'tablet'),
      counted(own(scans), 'scan'),
      counted(own(compactions), 'compaction'),
    ]
    print(`Server ${name}: ${counts.join(', ')}${stopping ? ', stopping' : ''}`)
  }
  for (const { name, online, tablets } of tables.filter(({ tablets }) => tablets.length > 0)) {
    const files = tablets.flatMap((tablet) => tablet.files)
    const counts = [
      counted(tablets.length, 'tablet'),
      counted(new Set(files.map(({ path }) => path)).size, 'file'),
      counted(
        sumOf(files, ({ cells }) => cells),
        'cell',
      ),
      counted(
        sumOf(files, ({ bytes }) => bytes),
        'byte',
      ),
    ]
    print(`Table ${name}: ${counts.join(', ')}${online ? '' : ', offline'}`)
  }
  return 0
}

export const CLIENT_TOOLS: readonly Tool[] = [
  tool('servers', 'List the tablet servers, with their ids', ANY_STORE_FLAGS, (options) =>
    asClient(options, async (db) =>
      print(
        ...(await db.servers.list()).map(({ name, id, stopping }) => `${name} ${id}${stopping ? ' stopping' : ''}`),
      ),
    ),
  ),
  tool('stats', 'Show the master, and what each server and table holds', ANY_STORE_FLAGS, (options) =>
    asClient(options, stats),
  ),
  tool('checkTablets', 'List the tablets that are not served, with the cause', ANY_STORE_FLAGS, (options) =>
    asClient(options, checkTablets),
  ),
  tool('stop NAME', 'Stop a tablet server once it has handed over its tablets', CLUSTER_FLAGS, (options, [name]) =>
    asClient(options, (db) => db.servers.stop(name!).then(() => print(`Stopped ${name}.`))),
  ),
  tool('stopAll', 'Flush every tablet, then stop every process of the cluster', CLUSTER_FLAGS, (options) =>
    asClient(options, (db) => db.servers.stopAll().then(() => print('Stopped the cluster.'))),
  ),
]
