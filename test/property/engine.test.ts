import { join } from 'node:path'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { type Database, Mutation, open, Range } from '../../src/index.js'
import { SUM, write } from '../api/support.js'
import { temporaryFolder } from '../support/folders.js'
import { type Entry, Model } from './engine-model.js'

const RUNS = Number(process.env.MORAINE_ENGINE_RUNS ?? 20)
const ALLOWED: Record<string, string[]> = { '': [''], a: ['', 'a', 'a|b'], 'a,b': ['', 'a', 'a|b', 'a&b'] }

const maybe = <T>(value: fc.Arbitrary<T>, freq = 3) => fc.option(value, { nil: undefined, freq })
const row = fc.constantFrom('', 'a', 'aa', 'b', 'c')
const family = fc.constantFrom('f', 'f', 'g', '')
const qualifier = fc.constantFrom('', 'q')
const update = fc.record({
  family,
  qualifier,
  visibility: fc.constantFrom('', '', '', 'a', 'a|b', 'a&b'),
  value: maybe(fc.integer({ min: -99, max: 99 }), 5),
  timestamp: fc.integer({ min: -2, max: 6 }),
})
const mutation = fc.record({ row, updates: fc.array(update, { minLength: 1, maxLength: 4 }) })
const query = fc.record({
  rows: fc.tuple(maybe(row), maybe(row)),
  columns: maybe(fc.array(fc.record({ family, qualifier: maybe(qualifier) }), { minLength: 1, maxLength: 2 }), 2),
  authorizations: fc.constantFrom(...Object.keys(ALLOWED)),
})
const step = fc.record({
  mutations: fc.array(mutation, { maxLength: 25, size: 'max' }),
  action: fc.constantFrom('none', 'none', 'flush', 'flush', 'flush', 'compact', 'split', 'reopen'),
  row,
  query,
})
const shape = fc.record({
  time: fc.constantFrom('millis', 'logical', 'chosen'),
  versions: fc.constantFrom(1, 2, 1000),
  summed: fc.boolean(),
  settings: fc.record({
    'tserver.memory.maps.max': fc.constantFrom('2K', '1M'),
    'table.file.max': fc.constantFrom('1', '3', '15'),
    'table.compaction.major.ratio': fc.constantFrom('1', '3'),
    'table.file.compress.type': fc.constantFrom('gz', 'snappy', 'none'),
    'table.file.compress.blocksize': fc.constantFrom('1', '100'),
    'table.file.compress.blocksize.index': fc.constantFrom('1', '200'),
    'table.scan.max.memory': fc.constantFrom('1', '1K'),
    'table.bloom.enabled': fc.constantFrom('true', 'false'),
    'table.groups.enabled': fc.constantFrom('', 'one', 'one,two'),
  }),
})

type Generated<T> = T extends fc.Arbitrary<infer Value> ? Value : never
type Shape = Generated<typeof shape>

async function createTable(db: Database, { time, versions, summed }: Shape) {
  const versioning = {
    name: 'vers',
    priority: 20,
    className: 'org.apache.accumulo.core.iterators.user.VersioningIterator',
    options: { maxVersions: String(versions) },
  }
  await db.users.setAuthorizations(db.user, ['a', 'b'])
  await db.tables.create('t', {
    timeType: time === 'logical' ? time : 'millis',
    defaultIterators: false,
    iterators: summed ? [SUM, versioning] : [versioning],
    properties: { 'table.group.one': 'f', 'table.group.two': 'g' },
  })
}

/** Applies the mutation to the model, and gives it for the engine. */
function applied(model: Model, { time, summed }: Shape, { row, updates }: Generated<typeof mutation>, now: number) {
  const result = new Mutation(row)
  for (const update of updates) {
    const entry = { ...update, row, timestamp: time === 'chosen' ? update.timestamp : now }
    const { family, qualifier, visibility, value, timestamp } = entry
    // With chosen time, two results depend on when compactions run: a put behind a delete, and a delete inside a sum.
    if (time === 'chosen' && (value === undefined ? summed && family === 'f' : model.isDeleted(entry))) continue
    const options = { visibility, timestamp: time === 'chosen' ? timestamp : undefined }
    if (value === undefined) result.delete(family, qualifier, options)
    else result.put(family, qualifier, String(value), options)
    model.add(entry)
  }
  return result.updates.length > 0 ? [result] : []
}

async function compare(db: Database, model: Model, table: Shape, query: Generated<typeof step>['query']) {
  const { rows, columns, authorizations } = query
  const [first, last] = rows.includes(undefined) ? rows : rows.toSorted()
  const wanted = (entry: Entry) =>
    entry.row >= (first ?? '') &&
    entry.row <= (last ?? '~') &&
    ALLOWED[authorizations]!.includes(entry.visibility) &&
    (columns?.some((each) => each.family === entry.family && (each.qualifier ?? entry.qualifier) === entry.qualifier) ??
      true)
  const line = ({ row, family, qualifier, visibility, timestamp, value }: Record<keyof Entry, unknown>) =>
    `${row} ${family}:${qualifier} [${visibility}] ${table.time === 'chosen' ? timestamp : ''} ${value}`
  const options = { range: Range.rows(first, last), columns, authorizations: authorizations.split(',').filter(Boolean) }
  expect((await db.scan('t', options).toArray()).map(line)).toEqual(model.scan(table).filter(wanted).map(line))
}

test('the engine answers as a sorted list does', { timeout: RUNS * 30_000 }, async () => {
  const folder = await temporaryFolder()
  let runs = 0
  const property = fc.asyncProperty(shape, fc.array(step, { minLength: 1, maxLength: 12 }), async (table, steps) => {
    const options = { dir: join(folder, String(runs++)), settings: table.settings }
    const model = new Model()
    let now = 0
    let db = await open(options)
    try {
      await createTable(db, table)
      for (const { mutations, action, row, query } of steps) {
        await write(
          db,
          't',
          mutations.flatMap((each) => applied(model, table, each, ++now)),
        )
        if (action === 'flush' || action === 'compact') await db.tables[action]('t')
        if (action === 'split') await db.tables.addSplits('t', [row])
        if (action === 'reopen') db = await db.close().then(() => open(options))
        await compare(db, model, table, query)
        await compare(db, model, table, { rows: [row, row], columns: undefined, authorizations: 'a' })
        await compare(db, model, table, { rows: [undefined, undefined], columns: undefined, authorizations: 'a,b' })
      }
    } finally {
      await db.close()
    }
  })
  await fc.assert(property, { numRuns: RUNS, endOnFailure: true })
})
