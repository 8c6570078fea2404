// Writes this build's two samples into stores/, once for each release. It never replaces one: later builds must open them all.
import { spawnSync } from 'node:child_process'
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { zipSync } from 'fflate'
import { ConditionalMutation, type Database, iterators, Mutation, open } from '../../dist/index.js'
import { MiniCluster } from '../../dist/mini/index.js'
import { moraineVersion } from '../../src/base/version.js'
import { DROP_ODD, filterSettings, SAMPLE_SECRET } from './sample-settings.js'
import { readServices } from './service-data.js'

/** It ends its process in the middle of the compaction's transaction. */
const KILLING_FILTER = "() => process.kill(process.pid, 'SIGKILL')"

async function write(db: Database, table: string, mutations: Mutation[]): Promise<void> {
  const writer = db.writer(table)
  for (const mutation of mutations) await writer.add(mutation)
  await writer.close()
}

async function fill(db: Database, exportTo: string): Promise<void> {
  await db.settings.set({ 'table.file.max': '20' })
  await db.namespaces.create('shop')
  await db.settings.set({ 'table.file.compress.type': 'snappy' }, { namespace: 'shop' })

  await db.tables.create('people', {
    splits: ['m'],
    timeType: 'logical',
    properties: { 'table.bloom.enabled': 'true' },
  })
  await db.tables.setLocalityGroups('people', { money: ['pay'] })
  await write(db, 'people', [
    new Mutation('ada').put('name', '', 'Ada').put('pay', '', '100', { visibility: 'hr' }),
    new Mutation('ben').put('name', '', 'Ben'),
    new Mutation('zoe').put('name', '', 'Zoë'),
    new Mutation(Buffer.from([0xff, 0])).put('raw', '', Buffer.from([0, 0x80]), { timestamp: 2n ** 62n }),
  ])
  await db.tables.clone('people', 'archive')
  await db.tables.offline('archive')
  await db.tables.export('archive', exportTo, { copyFiles: true })
  await db.tables.online('archive')
  await db.tables.deleteRows('archive', { after: 'ada', through: 'ben' })
  await db.tables.offline('archive')

  await db.tables.create('shop.sales', { iterators: [iterators.sum({ all: true, type: 'STRING' })] })
  await write(db, 'shop.sales', [new Mutation('boots').put('sold', '', '5')])
  await db.tables.flush('shop.sales')

  await db.users.create('ann', 'secret')
  await db.users.setAuthorizations('ann', ['hr'])
  await db.users.grant('ann', { table: 'people', permission: 'READ' })
  await db.users.grant('ann', { namespace: 'shop', permission: 'WRITE' })
  await db.users.grant('ann', { system: 'CREATE_TABLE' })

  await db.tables.create('numbers')
  await write(
    db,
    'numbers',
    ['1', '2', '3', '4'].map((row) => new Mutation(row).put('n', '', row)),
  )

  // These stay in the journal.
  await write(db, 'shop.sales', [new Mutation('boots').put('sold', '', '2')])
  await write(db, 'people', [new Mutation('ben').delete('name', '')])
  await db.conditionalWriter('people').write(new ConditionalMutation('cy').ifAbsent('name', '').put('name', '', 'Cy'))
}

function archive(folder: string, wanted: RegExp, kind: string): void {
  const paths = readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((path) => wanted.test(path))
  const entry = (path: string) =>
    statSync(join(folder, path)).isDirectory()
      ? [`${path}/`, new Uint8Array()]
      : [path, readFileSync(join(folder, path))]
  const target = new URL(`stores/${moraineVersion()}-${kind}.zip`, import.meta.url)
  writeFileSync(target, zipSync(Object.fromEntries(paths.map(entry))), { flag: 'wx' })
}

async function fillFolderAndDie(folder: string): Promise<void> {
  const db = await open({ dir: join(folder, 'store'), settings: filterSettings(folder, KILLING_FILTER) })
  await fill(db, join(folder, 'export'))
  await db.tables.compact('numbers', { iterators: [DROP_ODD] })
}

function writeFolderSample(folder: string): void {
  const args = [...process.execArgv, fileURLToPath(import.meta.url), folder]
  const { signal } = spawnSync(process.execPath, args, { stdio: 'inherit' })
  if (signal !== 'SIGKILL') throw new Error('The store was not caught in the middle of its compaction')
  archive(folder, /^(store(?!\/lock)|export)/, 'folder')
}

async function writeClusterSample(folder: string): Promise<void> {
  const dir = join(folder, 'mini')
  const settings = { ...filterSettings(folder, KILLING_FILTER), 'instance.secret': SAMPLE_SECRET }
  await using cluster = await MiniCluster.start({ dir, tservers: 1, tracer: false, password: 'secret', settings })
  await using db = await cluster.connect()
  const volume = pathToFileURL(join(cluster.dir, 'volume')).href
  await fill(db, `${volume}/export`)
  await db.tables.compact('numbers', { iterators: [DROP_ODD], wait: false })
  await cluster.process('tserver-1').exited()
  await cluster.kill()
  writeFileSync(join(folder, 'services.json'), JSON.stringify({ volume, ...(await readServices(dir)) }))
  archive(folder, /^(mini\/volume|services\.json)/, 'cluster')
}

const [, , childFolder] = process.argv
if (childFolder) await fillFolderAndDie(childFolder)
else {
  const folder = mkdtempSync(join(tmpdir(), 'moraine-store-'))
  process.on('exit', () => rmSync(folder, { recursive: true }))
  writeFolderSample(folder)
  await writeClusterSample(folder)
}
