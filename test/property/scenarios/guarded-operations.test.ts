// What one user's operations must not do to another's.
import { expect, test } from 'vitest'
import { encodeExport } from '../../../src/fate/bulk/export-format.js'
import { writeFile } from '../../../src/storage/volume-files.js'
import { failsWith, put, read, write } from '../../api/support.js'
import { ones, pathsIn, putFile } from '../../support/rfiles.js'
import { afflict, holdBack } from '../world/script.js'
import { ONE_SERVER, type Stage, scenario } from './stage.js'

/** A user who has one table, of the same name. */
async function owner({ db: root }: Stage, name: string) {
  await root.users.create(name, 'password')
  await root.users.grant(name, { system: 'CREATE_TABLE' })
  const db = await root.login(name, 'password')
  await db.tables.create(name)
  return db
}

test('an export can be imported only by its maker, or with System.ALTER_USER', () =>
  scenario(async (stage) => {
    const [ann, bob] = [await owner(stage, 'ann'), await owner(stage, 'bob')]
    await write(ann, 'ann', [put('r')])
    await ann.tables.offline('ann')

    const unfinished = holdBack(stage.world, { name: 'volume.create', about: 'out/exportMetadata' })
    const exported = ann.tables.export('ann', 'out', { copyFiles: true })
    await unfinished.sprung
    const early = bob.tables.importDirectory('bob', 'out').catch((error) => error.code)
    await stage.world.sleep(500)
    await unfinished.release()
    await exported
    expect(await early).toBe('PERMISSION_DENIED')
    await failsWith(bob.tables.import('taken', 'out'), 'PERMISSION_DENIED', "another user's export")
    expect(await pathsIn(stage.world.volume, 'out')).toHaveLength(3)

    await ann.tables.import('own', 'out')
    expect(await read(ann, 'own')).toEqual(['r=v'])
    await ann.tables.export('ann', 'again', { copyFiles: true })
    await stage.db.tables.import('restored', 'again')
    expect(await read(stage.db, 'restored')).toEqual(['r=v'])
  }, ONE_SERVER))

test("another instance's export has no owner, but its iterators need what they would on a new table", () =>
  scenario(async (stage) => {
    const ann = await owner(stage, 'ann')
    const origin = { srcInstanceName: 'x', srcInstanceID: 'x', srcTableName: 't', srcTableID: '1', srcCodeVersion: 'x' }
    const tablets = [{ span: {}, time: { type: 'millis', last: 0 }, files: [] }] as const
    for (const className of ['vers', 'regex', 'wholerow']) {
      const properties = { 'table.iterator.majc.i': `30,${className}` }
      const zip = encodeExport({ ...origin, srcUserID: 0 }, { properties, tablets })
      await writeFile({ volume: stage.world.volume, path: `${className}/exportMetadata.zip` }, [zip])
    }
    await ann.tables.import('versioned', 'vers')
    await failsWith(ann.tables.import('filtered', 'regex'), 'PERMISSION_DENIED', 'ALTER_USER')
    await stage.db.tables.import('filtered', 'regex')
    await failsWith(stage.db.tables.import('bare', 'wholerow'), 'INVALID_ARGUMENT', 'scans only')

    const lost = `${'a'.repeat(20)}/lost/1`
    await putFile(stage.world.volume, `${lost}/a.rf`, ones('r'))
    await failsWith(ann.tables.importDirectory('ann', lost), 'INVALID_ARGUMENT', 'an instance keeps')
  }, ONE_SERVER))

test('access can be taken away while the master has all the operations that it takes', () =>
  scenario(async (stage) => {
    const { users, settings, fate } = stage.db
    const ann = await owner(stage, 'ann')
    await write(ann, 'ann', [put('r')])
    await settings.set({ 'master.fate.open.max': '1' })
    const heal = afflict(stage.world, { name: 'compactTablets' }, { fail: true, lose: 'request' })
    const stuck = ann.tables.compact('ann').catch((error) => error.code)
    await stage.world.sleep(500)

    await users.revoke('ann', { table: 'ann', permission: 'READ' })
    await users.setAuthorizations('ann', [])
    await users.changePassword('ann', 'another')
    await users.drop('ann')
    expect((await fate.list()).map(({ operation }) => operation)).toEqual(['compactTable'])
    heal()
    await stuck
  }, ONE_SERVER))
