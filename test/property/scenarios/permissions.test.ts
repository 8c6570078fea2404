// The whole permission matrix. A refusal must hold even for a user who has every permission that the row does not list.
import { expect, test } from 'vitest'
import { CONNECTION } from '../../../src/client/connection.js'
import { ConditionalMutation, type Database, type Permission } from '../../../src/index.js'
import { NAMESPACE_PERMISSIONS, SYSTEM_PERMISSIONS, TABLE_PERMISSIONS } from '../../../src/metadata/users.js'
import { stopMasters, stopServers } from '../../../src/protocol/master-calls.js'
import { publicSubject } from '../../../src/protocol/subjects.js'
import { failsWith, put, SUM, write } from '../../api/support.js'
import { ones, putFile } from '../../support/rfiles.js'
import { ONE_SERVER, scenario } from './stage.js'

const T = 'n.t'
const ALL = [
  ...SYSTEM_PERMISSIONS.filter((name) => name !== 'GRANT').map((name) => `S.${name}`),
  ...NAMESPACE_PERMISSIONS.map((name) => `N.${name}`),
  ...TABLE_PERMISSIONS.map((name) => `T.${name}`),
]

function permissionOf(name: string): Permission {
  const [level, permission] = name.split('.') as [string, never]
  if (level === 'S') return { system: permission }
  return level === 'N' ? { namespace: 'n', permission } : { table: T, permission }
}

type Action = (db: Database, root: Database) => Promise<unknown>

/** Passing the permission check is shown by the error that comes after it, where success would end the table. */
const reaches = (code: string, work: Promise<unknown>) =>
  work.then(
    () => Promise.reject(new Error(`Expected ${code}`)),
    (error) => (error.code === code ? undefined : Promise.reject(error)),
  )

let serial = 0
let staged = 0
const fresh = () => `x${serial++}`
const conditional: Action = (db) =>
  db.conditionalWriter(T).write(new ConditionalMutation(fresh()).ifAbsent('f', 'q').put('f', 'q', '1'))
const clone: Action = (db) => db.tables.clone(T, `n.${fresh()}`)

/** What is needed besides, after a `+`, is held throughout. */
const MATRIX: Record<string, Record<string, Action>> = {
  'N.READ T.READ': {
    scan: (db) => db.scan(T).toArray(),
    get: (db) => db.get(T, 'r'),
    maxRow: (db) => db.maxRow(T),
    diskUsage: (db) => db.tables.diskUsage([T]),
    async 'offline scan and export'(db, root) {
      await root.tables.offline(T)
      const outcomes = await Promise.allSettled([db.scan(T, { offline: true }).toArray(), db.tables.export(T, fresh())])
      await root.tables.online(T)
      const [scanned, exported] = outcomes.map((each) => (each.status === 'rejected' ? each.reason.code : 'allowed'))
      expect(scanned).toBe(exported)
      if (outcomes[1].status === 'rejected') throw outcomes[1].reason
    },
  },
  'N.WRITE T.WRITE': { write: (db) => write(db, T, [put('r', '1')]) },
  'N.READ T.READ + T.WRITE': { conditional },
  'N.WRITE T.WRITE + N.READ': { conditional },
  'N.BULK_IMPORT T.BULK_IMPORT': { importDirectory: (db) => db.tables.importDirectory(T, `in${staged++ % 3}`) },
  'S.CREATE_TABLE N.CREATE_TABLE': {
    create: (db) => db.tables.create(`n.${fresh()}`),
    import: (db) => reaches('NOT_FOUND', db.tables.import(`n.${fresh()}`, 'nowhere')),
  },
  'S.CREATE_TABLE N.CREATE_TABLE + T.READ': { clone },
  'N.READ T.READ + S.CREATE_TABLE': { clone },
  'S.DROP_TABLE N.DROP_TABLE T.DROP_TABLE': {
    delete: (db, root) => db.tables.delete(T).then(() => root.tables.create(T)),
  },
  'S.ALTER_TABLE N.ALTER_TABLE T.ALTER_TABLE': {
    rename: (db, root) => db.tables.rename(T, 'n.moved').then(() => root.tables.rename('n.moved', T)),
    set: (db) => db.settings.set({ 'table.file.max': '9' }, { table: T }),
    remove: (db) => db.settings.remove(['table.file.max'], { table: T }),
    attachIterator: (db) => db.iterators.attach(SUM, { table: T }),
    removeIterator: (db) => db.iterators.remove(SUM.name, { table: T }),
    constraints: async (db) =>
      db.constraints.remove(
        await db.constraints.add('org.apache.accumulo.core.security.VisibilityConstraint', { table: T }),
        { table: T },
      ),
    groups: (db) => db.tables.setLocalityGroups(T, { g: ['f'] }),
  },
  'S.SYSTEM S.ALTER_TABLE N.ALTER_TABLE T.ALTER_TABLE': {
    addSplits: (db) => db.tables.addSplits(T, ['m']),
    merge: (db) => db.tables.merge(T),
    offline: (db) => db.tables.offline(T),
    online: (db) => db.tables.online(T),
  },
  'S.ALTER_TABLE N.ALTER_TABLE N.WRITE T.ALTER_TABLE T.WRITE': {
    compact: (db) => db.tables.compact(T),
    cancel: (db) => db.tables.cancelCompactions(T),
  },
  'N.ALTER_TABLE N.WRITE T.ALTER_TABLE T.WRITE': { flush: (db) => db.tables.flush(T) },
  'S.SYSTEM N.WRITE T.WRITE': { deleteRows: (db) => db.tables.deleteRows(T, { after: 'y', through: 'z' }) },
  'S.ALTER_TABLE N.ALTER_TABLE N.GRANT T.GRANT': {
    grant: (db) => db.users.grant('other', permissionOf('T.READ')),
    revoke: (db) => db.users.revoke('other', permissionOf('T.READ')),
  },
  'S.CREATE_NAMESPACE': { createNamespace: (db) => db.namespaces.create(fresh()) },
  'S.DROP_NAMESPACE N.DROP_NAMESPACE': {
    deleteNamespace: (db) => reaches('NAMESPACE_NOT_EMPTY', db.namespaces.delete('n')),
  },
  'S.ALTER_NAMESPACE N.ALTER_NAMESPACE': {
    renameNamespace: (db, root) => db.namespaces.rename('n', 'moved').then(() => root.namespaces.rename('moved', 'n')),
    set: (db) => db.settings.set({ 'table.file.max': '8' }, { namespace: 'n' }),
  },
  'S.ALTER_NAMESPACE N.ALTER_NAMESPACE N.GRANT': {
    grant: (db) => db.users.grant('other', permissionOf('N.READ')),
    revoke: (db) => db.users.revoke('other', permissionOf('N.READ')),
  },
  // Only root has System.GRANT.
  '': {
    grant: (db) => db.users.grant('other', permissionOf('S.SYSTEM')),
    revoke: (db) => db.users.revoke('other', permissionOf('S.SYSTEM')),
  },
  'S.CREATE_USER': { createUser: (db) => db.users.create(fresh(), 'password') },
  'S.DROP_USER': { dropUser: (db, root) => db.users.drop('other').then(() => root.users.create('other', 'password')) },
  'S.ALTER_USER': {
    ownAuthorizations: (db) => db.users.setAuthorizations(db.user, ['a']),
    addAuthorizations: (db) => db.users.addAuthorizations('other', ['a']),
    password: (db) => db.users.changePassword('other', 'password'),
  },
  'S.SYSTEM S.CREATE_USER S.ALTER_USER S.DROP_USER': {
    permissions: (db) => db.users.permissions('other'),
    hasPermission: (db) => db.users.hasPermission('other', permissionOf('T.READ')),
  },
  'S.SYSTEM': {
    authorizations: (db) => db.users.authorizations('other'),
    authenticate: (db) => db.users.authenticate('other', 'password'),
    scans: (db) => db.servers.scans(),
    compactions: (db) => db.servers.compactions(),
    set: (db) => db.settings.set({ 'table.file.max': '7' }),
    remove: (db) => db.settings.remove(['table.file.max']),
    transactions: (db) => db.fate.list(),
    endTransaction: (db) => reaches('NOT_FOUND', db.fate.fail('absent')),
    stopServers: (db) => db[CONNECTION].askMaster(stopServers, { servers: [] }),
    stopMasters: (db) => reaches('BUSY', db[CONNECTION].router.askMaster(publicSubject, stopMasters, {})),
  },
}

test('each action is allowed with each permission that the matrix lists, and refused with all the others', () =>
  scenario(async ({ db: root, world }) => {
    await root.namespaces.create('n')
    await root.tables.create(T)
    for (const user of ['user', 'other']) await root.users.create(user, 'password')
    for (const at of [0, 1, 2]) await putFile(world.volume, `in${at}/a.rf`, ones('b'))
    const db = await root.login('user', 'password')
    const hold = async (wanted: string[]) => {
      const { system, namespaces, tables } = await root.users.permissions('user')
      const held = [
        ...system.map((name) => `S.${name}`),
        ...(namespaces.find(({ name }) => name === 'n')?.permissions ?? []).map((name) => `N.${name}`),
        ...(tables.find(({ name }) => name === T)?.permissions ?? []).map((name) => `T.${name}`),
      ]
      for (const name of ALL.filter((each) => wanted.includes(each) !== held.includes(each)))
        await root.users[wanted.includes(name) ? 'grant' : 'revoke']('user', permissionOf(name))
    }
    const outcomes = async (actions: Record<string, Action>) => {
      const found: string[] = []
      for (const [name, action] of Object.entries(actions))
        found.push(
          `${name}: ${await action(db, root).then(
            () => 'allowed',
            (error) => error.code ?? error,
          )}`,
        )
      return found
    }
    const rows = Object.entries(MATRIX).map(([key, actions]) => {
      const [enough = [], besides = []] = key.split('+').map((part) => part.split(' ').filter(Boolean))
      const each = (outcome: string) => Object.keys(actions).map((name) => `${name}: ${outcome}`)
      return { key, actions, enough, besides, each }
    })
    for (const { key, actions, enough, each } of rows) {
      await hold(ALL.filter((name) => !enough.includes(name)))
      expect(await outcomes(actions), `without ${key}`).toEqual(each('PERMISSION_DENIED'))
    }
    for (const { key, actions, enough, besides, each } of rows) {
      for (const name of enough) {
        await hold([name, ...besides])
        expect(await outcomes(actions), `with ${name} of ${key}`).toEqual(each('allowed'))
      }
    }
  }, ONE_SERVER))

test('the further rules hold', () =>
  scenario(async ({ db: root }) => {
    await root.users.create('user', 'password')
    const db = await root.login('user', 'password')
    await Promise.all([db.tables.list(), db.namespaces.list(), db.settings.get(), db.users.authorizations('user')])
    expect(await db.users.list()).toEqual(['root', 'user'])
    for (const table of ['accumulo.root', 'accumulo.metadata']) await db.scan(table).toArray()
    await db.users.changePassword('user', 'new')

    await root.users.grant('user', { system: 'CREATE_NAMESPACE' })
    await db.namespaces.create('n')
    await db.tables.create(T)
    expect(await db.users.permissions('user')).toMatchObject({
      namespaces: [{ name: 'accumulo' }, { name: 'n', permissions: NAMESPACE_PERMISSIONS }],
      tables: [{}, {}, { name: T, permissions: TABLE_PERMISSIONS }],
    })
    await failsWith(root.scan(T).toArray(), 'PERMISSION_DENIED', 'for user root on table n.t')
    expect(await root.tables.splits(T)).toEqual([])
    await root.users.grant('root', permissionOf('N.READ'))
    await root.scan(T).toArray()
    expect(await root.users.hasPermission('root', permissionOf('T.READ'))).toBe(false)

    // READ on the namespace of the copy is not READ on the source.
    await root.tables.create('private')
    await failsWith(db.tables.clone('private', 'n.copy'), 'PERMISSION_DENIED', 'on table private')

    await failsWith(root.users.grant('user', { system: 'GRANT' }), 'GRANT_INVALID')
    await failsWith(root.users.revoke('root', { system: 'GRANT' }), 'GRANT_INVALID')
    await failsWith(root.users.revoke('root', { system: 'SYSTEM' }), 'PERMISSION_DENIED')
    await failsWith(root.users.drop('root'), 'PERMISSION_DENIED')
    await failsWith(root.users.create('user', 'password'), 'USER_EXISTS')
    for (const name of ['', '!SYSTEM', 'a b', '\ud800'])
      await failsWith(root.users.create(name, 'p'), 'INVALID_ARGUMENT')
    await failsWith(root.users.create('blank', ''), 'INVALID_ARGUMENT')

    await root.users.drop('user')
    await root.users.create('user', 'new')
    await failsWith(db.scan(T).toArray(), 'PERMISSION_DENIED')
    expect(await root.users.permissions('user')).toMatchObject({ system: [], namespaces: [{}], tables: [{}, {}] })
  }, ONE_SERVER))

test('a name that has passed to another table is judged by the rights on that one', () =>
  scenario(async ({ db: root }) => {
    await root.users.create('user', 'password')
    const db = await root.login('user', 'password')
    const rights = (table: string) => (['READ', 'WRITE'] as const).map((permission) => ({ table, permission }))
    const create = async () => {
      await root.tables.create('t')
      for (const right of rights('t')) await root.users.grant('user', right)
    }
    const uses = [
      async () => expect(await db.get('t', 'old')).toEqual([]),
      async () => expect(await db.scan('t').toArray()).toEqual([]),
      () => write(db, 't', [put('new')]),
    ]
    await create()
    for (const [at, use] of uses.entries()) {
      await write(db, 't', [put('old')])
      await root.tables.rename('t', `former${at}`)
      for (const right of rights(`former${at}`)) await root.users.revoke('user', right)
      await create()
      await use()
      await failsWith(db.get(`former${at}`, 'old'), 'PERMISSION_DENIED')
    }
  }, ONE_SERVER))
