import { createHash } from 'node:crypto'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { takeBackup } from '../../src/admin/backup.js'
import { SnapshotSet } from '../../src/admin/capture.js'
import { listBackups } from '../../src/admin/listing.js'
import { MasterLink } from '../../src/admin/master-link.js'
import { numberOf, Place } from '../../src/admin/place.js'
import { prune } from '../../src/admin/prune.js'
import { type Choice, restore, select } from '../../src/admin/restore.js'
import { openStore } from '../../src/client/open.js'
import { readTablets } from '../../src/client/tablet-list.js'
import { Submitter } from '../../src/fate/submission.js'
import { type Database, MoraineError, Mutation, open } from '../../src/index.js'
import { FolderVolume } from '../../src/platform/local/volume.js'
import { MemoryVolume } from '../../src/platform/memory/volume.js'
import { systemRandom } from '../../src/platform/system.js'
import { readTableFile, restoreBackup } from '../../src/protocol/backup-calls.js'
import { readFile, writeFile } from '../../src/storage/volume-files.js'
import { isUnapplied } from '../../src/tablet/unapplied.js'
import { failsWith } from '../api/support.js'
import { temporaryFolder } from '../support/folders.js'
import { ones, putFile } from '../support/rfiles.js'

const LABEL = 'table.security.scan.visibility.default'
const AGE_OFF = 'table.iterator.scan.old'
const ageOff = (ttl: string) => ({
  [AGE_OFF]: '15,org.apache.accumulo.core.iterators.user.AgeOffFilter',
  [`${AGE_OFF}.opt.ttl`]: ttl,
})

async function newStore() {
  const db = await open({ memory: true })
  onTestFinished(() => db.close())
  return db
}

const put = (db: Database, row: string, table = 't') => db.write(table, new Mutation(row).put('f', 'q', row))
const rows = async (db: Database, table = 't') => (await db.scan(table).toArray()).map(({ row }) => `${row}`).join('')
const backUp = (db: Database, place: Place, recheck = false) => takeBackup(db, place, { recheck })
const bring = async (db: Database, place: Place, choice: Choice = {}, overwrite = false) =>
  restore(db, await select(place, choice, {}), { overwrite })
const states = async (place: Place) => (await listBackups(place, { verify: true })).map(({ state }) => state)

async function change({ volume }: Place, path: string, edit: (bytes: Buffer) => Buffer | undefined) {
  const next = edit(await readFile({ volume, path }, 1e9))
  await volume.remove(path)
  if (next) await writeFile({ volume, path }, [next])
}
const flip = (bytes: Buffer) => bytes.fill(bytes.at(-9)! ^ 1, bytes.length - 9, bytes.length - 8)
const cut = (bytes: Buffer) => bytes.subarray(0, -1)

/** The same place, for a run that does something just before it creates a file with that ending. */
function pausing(place: Place, ending: string, meanwhile: () => Promise<unknown>) {
  const create = async (path: string) => {
    if (path.endsWith(ending)) await meanwhile()
    return place.volume.create(path)
  }
  const get = (volume, name) => (name === 'create' ? create : volume[name]?.bind(volume))
  return new Place(place.name, new Proxy(place.volume, { get }))
}

/** Does something just before the next call of that method. */
function before(owner, method: string, meanwhile: (...args) => Promise<unknown>) {
  const spy = vi.spyOn(owner, method).mockImplementationOnce(async function (this: unknown, ...args) {
    spy.mockRestore()
    await meanwhile(...args)
    return owner[method].apply(this, args)
  })
  onTestFinished(() => spy.mockRestore())
}

async function filled() {
  const [db, place] = [await newStore(), new Place('place', new MemoryVolume())]
  await db.tables.create('t', { timeType: 'logical' })
  for (const row of 'abcdef') await put(db, row)
  return { db, place }
}

describe('a restore', () => {
  test('keeps clipped files, logical time, splits, settings and offline tables', async () => {
    const { db, place } = await filled()
    await db.tables.flush('t')
    await db.tables.addSplits('t', ['e'])
    await db.tables.deleteRows('t', { after: 'b', through: 'd' })
    await db.settings.set({ 'table.file.max': '21' })
    await db.namespaces.create('n')
    await db.settings.set({ 'table.file.max': '22' }, { namespace: 'n' })
    await db.tables.clone('t', 'n.copy')
    await db.tables.offline('n.copy')
    await backUp(db, place)
    expect(await db.snapshots.list()).toEqual([])
    expect((await new MasterLink(db, undefined).view()).catalog.system.backedUpAt).toBeGreaterThan(0)

    const other = await newStore()
    await bring(other, place)
    expect(await rows(other)).toBe('abef')
    expect(await other.tables.splits('t')).toEqual(await db.tables.splits('t'))
    const { catalog } = await new MasterLink(other, undefined).view()
    const fileMax = (name: string) => catalog.tableConfiguration(catalog.tableNamed(name).id).get('table.file.max')
    expect([fileMax('t'), fileMax('n.copy'), catalog.tableNamed('n.copy').state]).toEqual([21, 22, 'offline'])
    await other.write('t', new Mutation('f').put('f', 'q', 'later'))
    expect(`${(await other.get('t', 'f', 'f', 'q'))?.value}`).toBe('later')
  })

  test('keeps the time of a bulk file, and the mark of a flush that owes its iterators', async () => {
    const { db, place } = await filled()
    const folder = await temporaryFolder()
    const incoming = new FolderVolume(folder)
    await putFile(incoming, 'a.rf', ones('f'))
    await incoming.close()
    await db.tables.importDirectory('t', folder, { setTime: true })
    const options = { columns: 'f', type: 'STRING' }
    await db.tables.create('sums', { iterators: [{ name: 'sum', priority: 10, className: 'sum', options }] })
    const inFlushesOnly = {
      'table.iterator.minc.old': '15,org.apache.accumulo.core.iterators.user.AgeOffFilter',
      'table.iterator.minc.old.opt.ttl': '86400000',
    }
    await db.settings.set(inFlushesOnly, { table: 'sums' })
    for (const _ of [1, 2]) await put(db, 'not a number', 'sums')
    await db.tables.offline('sums')
    await backUp(db, place)

    const other = await newStore()
    await bring(other, place)
    expect(`${(await other.get('t', 'f', 'f', 'q'))?.value}`).toBe('1')
    const { connection } = new MasterLink(other, undefined)
    const [tablet] = await connection.persist((signal) => readTablets(connection.router, 'sums', signal))
    expect(tablet!.files.map(isUnapplied)).toEqual([true])
  })

  test('overwrites only when told, and the old table can be brought back', async () => {
    const { db, place } = await filled()
    await backUp(db, place)
    await put(db, 'g')
    await db.settings.set({ 'table.delete.retention': '0' })
    await failsWith(bring(db, place), 'TABLE_EXISTS', 'the table t')
    await bring(db, place, {}, true)
    await db.tables.undelete('t', { newName: 'old' })
    expect([await rows(db), await rows(db, 'old')]).toEqual(['abcdef', 'abcdefg'])
  })

  test('gives grants to the same user only, and keeps an inherited default label', async () => {
    const { db, place } = await filled()
    const read = (table: string) => ({ table, permission: 'READ' }) as const
    await db.settings.set({ 'table.security.scan.visibility.default': 'secret' })
    for (const user of ['ann', 'bob']) {
      await db.users.create(user, 'password')
      await db.users.grant(user, read('t'))
    }
    await backUp(db, place)
    await db.users.drop('bob')
    await db.users.create('bob', 'password')
    const readers = (table: string) =>
      Promise.all(['root', 'ann', 'bob'].map((user) => db.users.hasPermission(user, read(table))))
    expect(await bring(db, place, { tables: ['t'] }, true)).toEqual({ absentUsers: ['bob'] })
    expect(await readers('t')).toEqual([true, true, false])
    expect(await bring(db, place, { tables: ['t'], newName: 'u' })).toEqual({ absentUsers: [] })
    expect(await readers('u')).toEqual([true, false, false])

    const other = await newStore()
    await other.users.create('ann', 'password')
    await failsWith(bring(other, place), 'INVALID_ARGUMENT', 'the user ann')
    await bring(other, place, { tables: ['t'] })
    expect([await other.users.hasPermission('ann', read('t')), await rows(other)]).toEqual([false, ''])
    await bring(other, place, {}, true)
    expect(await other.users.hasPermission('ann', read('t'))).toBe(true)
  })

  test("puts no table into a namespace that has become somebody else's", async () => {
    const { db, place } = await filled()
    const read = { namespace: 'hr', permission: 'READ' } as const
    await db.namespaces.create('hr')
    await db.tables.clone('t', 'hr.pay')
    await db.users.create('ann', 'password')
    await db.users.grant('ann', read)
    await backUp(db, place)
    await db.users.create('mallory', 'password')
    await db.users.grant('mallory', read)
    for (const choice of [{}, { tables: ['hr.pay'] }, { tables: ['hr.pay'], newName: 'hr.old' }])
      await failsWith(bring(db, place, choice, true), 'INVALID_ARGUMENT', 'to mallory, who')
    await bring(db, place, { tables: ['t'], newName: 'hr.chosen' })
    await db.users.revoke('mallory', read)
    await bring(db, place, { tables: ['hr.pay'] }, true)

    await db.users.drop('ann')
    await db.users.create('ann', 'password')
    await db.users.grant('ann', read)
    await failsWith(bring(db, place, { tables: ['hr.pay'] }, true), 'INVALID_ARGUMENT', 'to ann, who')
    await bring(db, place, {}, true)
    expect(await rows(db, 'hr.pay')).toBe('abcdef')
  })

  test('puts no table under an iterator that it never had', async () => {
    const { db, place } = await filled()
    await backUp(db, place)
    await db.settings.set(ageOff('1'))
    await failsWith(bring(db, place, {}, true), 'INVALID_ARGUMENT', `${AGE_OFF}.opt.ttl of the system`)
    const other = await newStore()
    await other.namespaces.create('n')
    await other.settings.set(ageOff('1'), { namespace: 'n' })
    await failsWith(bring(other, place, { tables: ['t'], newName: 'n.t' }), 'INVALID_ARGUMENT', 'of the namespace n')
    await bring(other, place)
    expect(await rows(other)).toBe('abcdef')
  })

  test('leaves the tables that are not in the backup as they are', async () => {
    const { db, place } = await filled()
    await db.settings.set({ ...ageOff('1'), [LABEL]: 'public' })
    await backUp(db, place)
    const other = await newStore()
    await other.tables.create('own')
    await failsWith(
      bring(other, place, {}, true),
      'INVALID_ARGUMENT',
      `own, which is not in the backup, under ${AGE_OFF}`,
    )
    await other.settings.set(ageOff('86400000'))
    await other.namespaces.create('n')
    await other.tables.create('n.own')
    await other.settings.set({ [LABEL]: 'secret' }, { namespace: '' })
    await bring(other, place, {}, true)
    const { catalog } = await new MasterLink(other, undefined).view()
    const shape = (name: string) => {
      const { properties } = catalog.tableConfiguration(catalog.tableNamed(name).id)
      return `${properties[LABEL]}/${properties[`${AGE_OFF}.opt.ttl`]}`
    }
    expect(['own', 'n.own', 't'].map(shape)).toEqual(['secret/86400000', '/86400000', 'public/1'])
  })

  test('adds no user with system permissions to a store that has tables, unless told', async () => {
    const { db, place } = await filled()
    await db.users.create('ann', 'password')
    await db.users.grant('ann', { system: 'ALTER_TABLE' })
    await backUp(db, place)
    const other = await newStore()
    await other.tables.create('own')
    await failsWith(bring(other, place), 'INVALID_ARGUMENT', 'adding the user ann')
    await other.tables.delete('own')
    await bring(other, place)
    expect(await other.users.hasPermission('ann', { system: 'ALTER_TABLE' })).toBe(true)
  })

  test('takes the place of one whose command was killed', async () => {
    const { db, place } = await filled()
    await backUp(db, place)
    const other = await newStore()
    const { connection } = new MasterLink(other, undefined)
    const killed = new Submitter(connection.router, restoreBackup.name, { replace: [] })
    await connection.persist((signal) => killed.submit(signal))
    await bring(other, place)
    expect([await rows(other), await other.fate.list()]).toEqual(['abcdef', []])
  })

  test('refuses a file that is changed, cut short or missing, by name', async () => {
    const { db } = await filled()
    for (const edit of [flip, cut, () => undefined]) {
      const place = new Place('place', new MemoryVolume())
      const { name, manifest } = await backUp(db, place)
      const { path } = manifest.copies[0]!
      await change(place, path, edit)
      await failsWith(select(place, {}, {}), 'CORRUPT', path)
      expect(await backUp(db, place, edit === flip)).toMatchObject({ copiedFiles: 1 })
      expect(await states(place)).toEqual(['damaged', 'complete'])
      await change(place, `backups/${name}.manifest`, edit === flip ? flip : cut)
      await failsWith(select(place, { backup: '1' }, {}), 'CORRUPT', `${name}.manifest`)
    }
  })

  test.each([
    ['"files/', '"files/../../', 'CORRUPT'],
    ['[1,', '[2,', 'UNSUPPORTED_FORMAT'],
    ['"name":"t"', '"name":"accumulo.metadata"', 'CORRUPT'],
  ] as const)('refuses a manifest with a right checksum in which %s is %s', async (from, to, code) => {
    const { db, place } = await filled()
    const { name } = await backUp(db, place)
    await change(place, `backups/${name}.manifest`, (bytes) => {
      const body = `${bytes.subarray(65)}`.replace(from, to)
      return Buffer.from(`${createHash('sha256').update(body).digest('hex')}\n${body}`)
    })
    await failsWith(select(place, {}, {}), code, name)
  })
})

describe('a backup', () => {
  test("shows in the master's metrics", async () => {
    const { db, host } = await openStore({ memory: true })
    onTestFinished(() => db.close())
    const gauges = () => host!.processes().map(({ telemetry }) => telemetry.metrics.snapshot().gauges)
    const { manifest } = await backUp(db, new Place('place', new MemoryVolume()))
    expect(gauges()).toContainEqual({ lastBackupTimestampSeconds: manifest.startedAt / 1000 })
  })

  test('has a default label that was set after its snapshot', async () => {
    const { db, place } = await filled()
    before(SnapshotSet.prototype, 'capture', async () =>
      before(MasterLink.prototype, 'view', () => db.settings.set({ [LABEL]: 'secret' }, { table: 't' })),
    )
    const { manifest } = await backUp(db, place)
    expect(manifest.tables[0]!.properties[LABEL]).toBe('secret')
  })

  test('has a lower number than one that begins during its snapshots, and a prune splits no tie', async () => {
    const { db, place } = await filled()
    before(SnapshotSet.prototype, 'capture', () => backUp(db, place))
    const { name, manifest } = await backUp(db, place)
    expect([numberOf(name), (await place.list('manifest')).map(numberOf)]).toEqual([1, [1, 2]])
    await place.write('manifest', '000002-zzzzzzzz', manifest)
    await prune(place, 1, systemRandom)
    expect([(await place.list('manifest')).map(numberOf), await place.list('pending')]).toEqual([[2, 2], []])
  })

  test('writes no manifest once a prune has doomed its copies', async () => {
    const { db, place } = await filled()
    const published = vi.fn(async () => {})
    const slow = pausing(pausing(place, '.manifest', published), '.rf', async () => {
      const [name] = await place.list('pending')
      const { fileNames } = await place.read('pending', name!)
      await place.remove('pending', name!)
      await place.write('doomed', '000000-abcdefgh', [`files/${name}-${fileNames[0]}`])
    })
    await failsWith(backUp(db, slow), 'ABORTED')
    expect(published).not.toHaveBeenCalled()
  })

  test('fails on a file that is damaged in the store, whether or not it knows the checksum', async () => {
    const { db, place } = await filled()
    const { manifest } = await backUp(db, place)
    await place.volume.remove(manifest.copies[0]!.path)
    const { exchange } = MasterLink.prototype
    const spy = vi.spyOn(MasterLink.prototype, 'exchange').mockImplementation(async function (
      this: MasterLink,
      ...args
    ) {
      const answer = await exchange.apply(this, args)
      return args[0] === readTableFile ? { ...answer, parts: [Buffer.from(answer.parts[0]!).fill(7, 20, 24)] } : answer
    })
    onTestFinished(() => spy.mockRestore())
    await failsWith(backUp(db, place), 'CORRUPT', 'changed since the last backup')
    const fresh = new Place('fresh', new MemoryVolume())
    await failsWith(backUp(db, fresh), 'CORRUPT', 'of t is damaged')
    expect([await states(fresh), (await fresh.copies()).size]).toEqual([['incomplete'], 0])
  })

  test('is not called damaged when it is pruned during a check', async () => {
    const { db, place } = await filled()
    await backUp(db, place)
    before(place, 'verify', async () => {
      await db.tables.compact('t')
      await backUp(db, place)
      expect(await prune(place, 1, systemRandom)).toMatchObject({ backups: 1, files: 1 })
    })
    expect(await states(place)).toEqual(['complete'])
  })

  test('is clearly incomplete after a failure, and the next one goes on from its copies', async () => {
    const { db, place } = await filled()
    const full = pausing(place, '.manifest', () => Promise.reject(new MoraineError('STORAGE_FULL', 'no room')))
    await failsWith(backUp(db, full), 'STORAGE_FULL')
    await failsWith(select(place, {}, {}), 'CORRUPT', 'incomplete')
    await prune(place, 1, systemRandom)
    expect(await backUp(db, place)).toMatchObject({ copiedFiles: 0 })
    expect([await states(place), await db.snapshots.list()]).toEqual([['complete'], []])
  })

  test('removes the snapshots of one that hangs, which then loses to a prune without looking complete', async () => {
    const { db, place } = await filled()
    const slow = pausing(place, '.manifest', async () => {
      await put(db, 'g')
      await db.tables.compact('t')
      await backUp(db, place)
      expect(await db.snapshots.list()).toEqual([])
      expect(await prune(place, 1, systemRandom)).toMatchObject({ files: 1 })
    })
    await failsWith(backUp(db, slow), 'ABORTED')
    expect(await states(place)).toEqual(['complete'])
  })

  test('keeps an old copy that it took up while a prune was deciding', async () => {
    const { db, place } = await filled()
    await backUp(db, place)
    await takeBackup(db, place, { recheck: false, isExcluded: () => true })
    const slow = pausing(place, '.doomed', async () =>
      expect(await backUp(db, place)).toMatchObject({ copiedFiles: 0 }),
    )
    expect(await prune(slow, 1, systemRandom)).toMatchObject({ backups: 1, files: 0 })
    expect(await states(place)).toEqual(['complete', 'complete'])
  })

  test("takes up no doomed copy, no other instance's place, and no file but a table's", async () => {
    const { db, place } = await filled()
    const { manifest } = await backUp(db, place)
    await place.write('doomed', '000000-abcdefgh', [manifest.copies[0]!.path])
    expect(await backUp(db, place)).toMatchObject({ copiedFiles: 1 })
    await failsWith(backUp(await newStore(), place), 'MISCONFIGURED', 'another instance')
    const request = { path: 'other/tables/1/F1.rf', offset: 0, length: 1 }
    await failsWith(new MasterLink(db, undefined).exchange(readTableFile, request), 'INVALID_ARGUMENT')
  })
})
