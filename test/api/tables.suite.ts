import { expect, test } from 'vitest'
import { type Database, Mutation, Range } from '../../src/index.js'
import { type DatabaseFactory, failsWith, filesOf, put, read, SUM, withTable, write } from './support.js'

const ROWS = [...'abcdefgh']
const ones = (rows: Iterable<string>) => [...rows].map((row) => put(row, '1'))
const lines = (rows: Iterable<string>, value = 1) => [...rows].map((row) => `${row}=${value}`)
const splitsOf = async (db: Database, table = 't') => (await db.tables.splits(table)).join('')

export function tablesSuite(create: DatabaseFactory) {
  test('merge and range delete edit references, and deleted rows never come back', async () => {
    const db = await withTable(create, { iterators: [SUM], timeType: 'logical' })
    await write(db, 't', ones(ROWS))
    await db.tables.addSplits('t', [...'bdf'])
    const files = new Set(await filesOf(db, 't'))
    await db.tables.merge('t', { after: 'b', through: 'e' })
    expect(await splitsOf(db)).toBe('bf')
    await db.tables.deleteRows('t', { after: 'c', through: 'e' })
    expect(await read(db, 't')).toEqual(lines('abcfgh'))
    await db.tables.merge('t')
    expect(await splitsOf(db)).toBe('')
    expect(new Set(await filesOf(db, 't'))).toEqual(files)
    await write(db, 't', ones('cd'))
    const expected = ['a=1', 'b=1', 'c=2', 'd=1', ...lines('fgh')]
    expect(await read(db, 't')).toEqual(expected)
    await db.tables.compact('t')
    expect(await read(db, 't')).toEqual(expected)

    await db.tables.addSplits('t', [...'bcdg'])
    await db.tables.deleteRows('t', { after: 'a', through: 'f' })
    expect([await splitsOf(db), await read(db, 't')]).toEqual(['bg', lines('agh')])
  })

  test('a deleted row can be written again with its old timestamp', async () => {
    const db = await withTable(create)
    const at5 = (value: string) => [new Mutation('r').put('f', 'q', value, { timestamp: 5 })]
    await write(db, 't', at5('old'))
    await db.tables.deleteRows('t', {})
    expect(await read(db, 't')).toEqual([])
    await write(db, 't', at5('new'))
    expect(await read(db, 't')).toEqual(['r=new'])
    await db.tables.compact('t')
    expect(await read(db, 't')).toEqual(['r=new'])
  })

  test('a merge by size joins small tablets, and takes the greatest time', async () => {
    const db = await withTable(create, { splits: [...'bdf'], timeType: 'logical' })
    await write(db, 't', [put('a', 'x'), put('a', 'y'), put('a', 'z'), put('e')])
    await db.tables.flush('t')
    expect(await db.tables.mergeBySize('t', 1)).toEqual([])
    const [{ bytes }] = await db.tables.diskUsage(['t'])
    await db.tables.mergeBySize('t', bytes - 1)
    expect(await splitsOf(db)).toBe('d')
    await db.tables.mergeBySize('t', bytes - 1, { force: true })
    expect(await splitsOf(db)).toBe('')
    await write(db, 't', [put('a', 'last')])
    expect(await read(db, 't')).toEqual(['a=last', 'e=v'])
  })

  test('a clone shares files and then goes its own way', async () => {
    const properties = { 'table.file.max': '7', 'table.bloom.enabled': 'false' }
    const db = await withTable(create, { splits: ['d'], iterators: [SUM], properties })
    await write(db, 't', ones(ROWS))
    await db.tables.clone('t', 'bare', { flush: false })
    await db.tables.clone('t', 'c', { properties: { 'table.file.max': '9' }, exclude: ['table.bloom.enabled'] })
    expect(await db.settings.get({ table: 'c' })).toMatchObject({
      'table.file.max': '9',
      'table.bloom.enabled': 'true',
    })
    expect(await db.tables.diskUsage(['t', 'c', 'bare'])).toEqual([
      { tables: ['bare'], bytes: 0 },
      { tables: ['c', 't'], bytes: (await db.tables.diskUsage(['t']))[0].bytes },
    ])
    await write(db, 'c', ones(ROWS))
    await db.tables.compact('c')
    expect([await read(db, 't'), await read(db, 'c')]).toEqual([lines(ROWS), lines(ROWS, 2)])
    expect((await db.tables.diskUsage(['t', 'c'])).map(({ tables }) => tables)).toEqual([['c'], ['t']])
    await db.tables.create('like', { copySplitsFrom: 'c', copySettingsFrom: 'c' })
    expect(await splitsOf(db, 'like')).toBe('d')
    expect(await db.settings.get({ table: 'like' })).toEqual(await db.settings.get({ table: 'c' }))
  })

  test('an offline table refuses work, and can be renamed and cloned', async () => {
    const db = await withTable(create, { splits: ['d'] })
    await write(db, 't', ones(ROWS))
    await db.tables.offline('t')
    expect((await db.tables.tablets('t')).map(({ server }) => server)).toEqual([undefined, undefined])
    await failsWith(read(db, 't'), 'TABLE_OFFLINE')
    await failsWith(write(db, 't', ones('a')), 'TABLE_OFFLINE')
    await failsWith(db.tables.merge('t'), 'TABLE_OFFLINE')
    await db.tables.rename('t', 'u')
    await db.tables.clone('u', 't')
    await db.tables.online('u')
    await write(db, 't', ones('z'))
    expect([await read(db, 'u'), await read(db, 't')]).toEqual([lines(ROWS), lines([...ROWS, 'z'])])
  })

  test('namespaces pass on their settings and iterators', async () => {
    const db = await create()
    await db.namespaces.create('n', { properties: { 'table.file.max': '7' } })
    await db.tables.create('n.t')
    await db.iterators.attach(SUM, { namespace: 'n' })
    await failsWith(
      db.iterators.attach({ ...SUM, priority: 11 }, { table: 'n.t' }),
      'INVALID_ARGUMENT',
      'name conflict',
    )
    await failsWith(db.iterators.attach({ ...SUM, name: 's' }, { table: 'n.t' }), 'INVALID_ARGUMENT', 'priority')
    await db.namespaces.rename('n', 'm')
    await write(db, 'm.t', ones('aa'))
    expect(await read(db, 'm.t')).toEqual(['a=2'])
    await db.iterators.remove('sum', { namespace: 'm', scopes: ['scan'] })
    const attached = await db.iterators.list({ table: 'm.t', scopes: ['scan', 'minc'] })
    expect(attached.map(({ name, scope }) => `${name} ${scope}`)).toEqual(['sum minc', 'vers scan', 'vers minc'])
    await db.namespaces.create('copy', { copySettingsFrom: 'm' })
    expect((await db.settings.get({ namespace: 'copy' }))['table.file.max']).toBe('7')
    await failsWith(db.namespaces.delete('m'), 'NAMESPACE_NOT_EMPTY')
    await db.tables.delete('m.t')
    await db.namespaces.delete('m')
    expect((await db.namespaces.list()).map(({ name }) => name)).toEqual(['', 'accumulo', 'copy'])
  })

  test('of two iterators that race for a priority, one is attached', async () => {
    const db = await withTable(create)
    const outcomes = await Promise.allSettled(
      ['a', 'b'].map((name) => db.iterators.attach({ ...SUM, name }, { table: 't' })),
    )
    expect(outcomes.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected'])
    expect(await db.iterators.list({ table: 't', scopes: ['scan'] })).toHaveLength(2)
  })

  test('locality groups are replaced as a whole', async () => {
    const db = await withTable(create)
    await db.tables.setLocalityGroups('t', { old: ['x'] })
    await db.tables.setLocalityGroups('t', { g: ['f', 'a,b'] })
    expect(await db.tables.localityGroups('t')).toEqual({ g: [Buffer.from('a,b'), Buffer.from('f')] })
    expect(await db.settings.get({ table: 't' })).not.toHaveProperty(['table.group.old'])
    await db.tables.setLocalityGroups('t', {})
    expect(await db.tables.localityGroups('t')).toEqual({})
  })

  test('bad requests are refused, and change nothing', async () => {
    const db = await withTable(create, { splits: ['d'] })
    await write(db, 't', ones(ROWS))
    const { tables, namespaces, iterators, fate } = db
    const state = () =>
      Promise.all([tables.list(), namespaces.list(), splitsOf(db), read(db, 't'), db.settings.get({ table: 't' })])
    const before = await state()
    const reversed = { after: 'f', through: 'b' }
    const refused = {
      INVALID_ARGUMENT: [
        () => tables.merge('t', reversed),
        () => tables.mergeBySize('t', 100, reversed),
        () => tables.mergeBySize('t', Number.NaN),
        () => tables.deleteRows('t', reversed),
        () => tables.deleteRows('t', { after: 'b', through: 'b' }),
        ...[{ start: 'a', end: 'b' }, Range.exact('a'), 'a', []].flatMap((mistaken) => [
          () => tables.deleteRows('t', mistaken as never),
          () => tables.merge('t', mistaken as never),
          () => db.deleteCells('t', mistaken as never),
          () => db.settings.set({ 'table.file.max': '3' }, mistaken as never),
        ]),
        () => tables.merge('accumulo.root'),
        () => tables.deleteRows('accumulo.metadata', {}),
        () => tables.offline('accumulo.metadata'),
        () => tables.rename('accumulo.metadata', 'accumulo.m'),
        () => tables.rename('t', 'accumulo.t'),
        () => tables.rename('t', 'a b'),
        () => tables.clone('accumulo.root', 'c'),
        () => tables.clone('t', 'accumulo.c'),
        () => tables.clone('t', 'c', { properties: { 'table.file.max': 'many' } }),
        () => tables.setLocalityGroups('t', { a: ['f'], b: ['f'] }),
        () => iterators.attach(SUM, { table: 'accumulo.metadata' }),
        () => iterators.attach(SUM, {}),
        () => iterators.remove('vers', { table: 'accumulo.metadata' }),
        () => namespaces.create('a.b'),
        () => namespaces.create('n', { properties: { 'table.constraint.2': 'no.such.Class' } }),
        () => namespaces.rename('accumulo', 'n'),
        () => namespaces.delete(''),
      ],
      TABLE_NOT_FOUND: [
        () => tables.merge('none'),
        () => tables.deleteRows('none', {}),
        () => tables.clone('none', 'c'),
        () => tables.online('none'),
        () => tables.cancelCompactions('none'),
        () => tables.diskUsage(['t', 'none']),
      ],
      TABLE_EXISTS: [() => tables.clone('t', 't'), () => tables.rename('t', 't')],
      NAMESPACE_NOT_FOUND: [() => tables.clone('t', 'none.c'), () => namespaces.delete('none')],
      NAMESPACE_EXISTS: [() => namespaces.create('accumulo')],
      NOT_FOUND: [() => fate.fail('0123'), () => fate.delete('0123')],
    }
    for (const [code, calls] of Object.entries(refused))
      for (const call of calls) await expect(call(), String(call)).rejects.toMatchObject({ code })
    expect(await state()).toEqual(before)
  })
}
