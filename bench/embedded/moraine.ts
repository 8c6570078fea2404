import { Mutation, open, Range } from '../../dist/index.js'
import {
  AUTHORIZATIONS,
  FAMILY,
  isLabelled,
  keyBuffer,
  LABEL,
  numberOf,
  QUALIFIER,
  ROW_BYTES,
  setKey,
} from '../data.js'
import { PAGE_ROWS, type Store } from './workloads.js'

const TABLE = 'bench'
const LABELLED = { visibility: LABEL }

export async function openMoraine(dir: string): Promise<Store> {
  const db = await open({ dir })
  if (!(await db.tables.exists(TABLE))) {
    await db.tables.create(TABLE)
    await db.users.setAuthorizations('root', AUTHORIZATIONS)
  }
  const row = keyBuffer(ROW_BYTES)
  const mutationOf = (number: number, value: Buffer): Mutation =>
    new Mutation(setKey(row, number)).put(FAMILY, QUALIFIER, value, isLabelled(number) ? LABELLED : undefined)
  return {
    async load(cells, numberAt, valueFor) {
      const writer = db.writer(TABLE)
      for (let position = 0; position < cells; position++) {
        const number = numberAt(position)
        await writer.add(mutationOf(number, valueFor(number)))
      }
      await writer.close()
    },
    put: (number, value) => db.write(TABLE, mutationOf(number, value)),
    get: async (number) => (await db.get(TABLE, setKey(row, number)))[0]?.value,
    async getMany(numbers, found) {
      const range = numbers.map((number) => Range.exact(setKey(row, number)))
      for (const cell of await db.scan(TABLE, { range }).toArray()) found(numberOf(cell.row), cell.value)
    },
    async page(first, found) {
      const cells = await db.scan(TABLE, { range: Range.rows(setKey(row, first)), limit: PAGE_ROWS }).toArray()
      for (const cell of cells) found(numberOf(cell.row), cell.value)
    },
    async scan(check) {
      for await (const cells of db.scan(TABLE).batches()) for (const cell of cells) check.see(cell.value)
    },
    close: () => db.close(),
  }
}
