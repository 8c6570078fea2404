// Writes stores/VERSION.zip with this build, once for each release. It never replaces one: later builds must open them all.
import { spawnSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { zipSync } from 'fflate'
import { ConditionalMutation, type Database, iterators, Mutation, open } from '../../dist/index.js'
import { moraineVersion } from '../../src/base/version.js'
import { DROP_ODD, openWithFilter } from './store-plugin.js'

async function write(db: Database, table: string, mutations: Mutation[]): Promise<void> {
  const writer = db.writer(table)
  for (const mutation of mutations) await writer.add(mutation)
  await writer.close()
}

async function fill(db: Database, folder: string): Promise<void> {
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
  await db.tables.export('archive', join(folder, 'export'), { copyFiles: true })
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

function archive(dir: string): Uint8Array {
  const paths = readdirSync(dir, { recursive: true, encoding: 'utf8' }).filter((path) =>
    /^(store(?!\/lock)|export)/.test(path),
  )
  const entry = (path: string) =>
    statSync(join(dir, path)).isDirectory() ? [`${path}/`, new Uint8Array()] : [path, readFileSync(join(dir, path))]
  return zipSync(Object.fromEntries(paths.map(entry)))
}

const [, , childFolder] = process.argv
if (childFolder) {
  // The filter kills this process in the middle of the compaction's transaction.
  const db = await openWithFilter(open, childFolder, "() => process.kill(process.pid, 'SIGKILL')")
  await fill(db, childFolder)
  await db.tables.compact('numbers', { iterators: [DROP_ODD] })
} else {
  const folder = mkdtempSync(join(tmpdir(), 'moraine-store-'))
  process.on('exit', () => rmSync(folder, { recursive: true }))
  const args = [...process.execArgv, fileURLToPath(import.meta.url), folder]
  const { signal } = spawnSync(process.execPath, args, { stdio: 'inherit' })
  if (signal !== 'SIGKILL') throw new Error('The store was not caught in the middle of its compaction')
  const stores = new URL('stores/', import.meta.url)
  mkdirSync(stores, { recursive: true })
  writeFileSync(new URL(`${moraineVersion()}.zip`, stores), archive(folder), { flag: 'wx' })
}
