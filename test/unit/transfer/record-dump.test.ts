import { expect, it } from 'vitest'
import { Mutation } from '../../../src/index.js'
import { useStore } from './support.js'

const store = useStore()

it.each([
  ['id,a,b\n1,=1+1,"x,\n""y"""\n2,,C:\\x41\n', { row: ['id'] }, {}],
  ['land,city,n,who\nNO,Oslo,1,a\nPE,Lima,2,a&b\n', { row: ['land', 'city'], labelColumn: 'who' }, {}],
  ['id,v\n1,x\n1,y\n2,z\n', { row: ['id'], repeats: 'keep' }, { byQualifier: true }],
  ['n,v\n1,x\n2,y\n', { row: [], numberRows: true }, {}],
  ['id\n1\n2\n', { row: ['id'] }, {}],
])('gives back %j', async (file, options, shape) => {
  const table = await store.load(file, options)
  const records = { ...options, ...shape }
  expect(await store.dump(table, { format: 'csv', raw: true, records })).toBe(file)
  const copy = await store.load(await store.dump(table, { records }), options)
  expect(await store.cells(copy)).toEqual(await store.cells(table))
})

it('says what it changed or left out', async () => {
  const table = await store.load('{"id":1,"a":"=1"}\n{"id":2,"b":"x"}', { row: ['id'], label: 'a' })
  expect(await store.dump(table, { format: 'csv', records: { row: ['id'] } })).toBe("id,a,b\n1,'=1,\n2,,x\n")
  expect(store.notices.join()).toMatch(/Escaped 1 field.*--raw.*--label-column.*Dumped 2 records/)
})

it.each([
  [new Mutation('r').put('f', '', Buffer.from([0xff])), {}, 'binary value'],
  [new Mutation('r').put('f', '', 'x').put('f', '', 'y', { visibility: 'a' }), {}, 'several labels'],
  [
    new Mutation('r').put('f', '', 'x').put('g', '', 'y', { visibility: 'a' }),
    { labelColumn: 'who' },
    'different labels',
  ],
  [new Mutation('r').put('row', '', 'x'), {}, 'two columns named "row"'],
  [new Mutation('r').put('f', '', 'x'), { row: ['a', 'b'] }, 'has 1 part'],
])('stops at a row that no record can hold (%#)', async (mutation, shape, cause) => {
  const table = store.newName()
  await store.db.tables.create(table)
  const writer = store.db.writer(table)
  await writer.add(mutation)
  await writer.close()
  await expect(store.dump(table, { records: { row: ['row'], ...shape } })).rejects.toThrow(cause)
})
