import { type Database, Mutation, open, Range } from '../../dist/index.js'
import {
  FAMILY,
  KEY_BYTES,
  keyBuffer,
  numberOf,
  perSecond,
  QUALIFIER,
  ROW_BYTES,
  ScanCheck,
  scattered,
  setKey,
  valueSource,
} from '../data.js'
import { BATCH_CELLS, MEMORY_BYTES, type Rates, type Workload } from './contender.js'

/** What a writer counts for each cell, beyond its key and value. */
const INDEX_BYTES = 36

export async function runMoraine(workload: Workload, codec: string): Promise<Rates> {
  const settings = {
    'table.file.compress.type': codec,
    'tserver.memory.tablet.max': String(MEMORY_BYTES),
    'tserver.memory.maps.max': String(2 * MEMORY_BYTES),
  }
  let db = await open({ dir: workload.directory, settings })
  await db.tables.create('bench')
  const ingest = await perSecond(workload.cells, () => fill(db, workload))
  await db.tables.compact('bench')
  await db.close()

  db = await open({ dir: workload.directory, settings })
  const check = new ScanCheck()
  const scan = await perSecond(workload.cells, async () => {
    for await (const cells of db.scan('bench').batches()) for (const cell of cells) check.see(cell.value)
  })
  check.verify(workload)
  const batched = await perSecond(workload.reads, () => lookUp(db, workload, BATCH_CELLS))
  const single = await perSecond(workload.reads, () => lookUp(db, workload, 1))
  await db.close()
  return { ingest, scan, 'reads in batches': batched, 'single reads': single }
}

async function fill(db: Database, { cells, valueBytes, order }: Workload): Promise<void> {
  const valueFor = valueSource(valueBytes)
  const row = keyBuffer(ROW_BYTES)
  const writer = db.writer('bench', { batchBytes: BATCH_CELLS * (KEY_BYTES + valueBytes + INDEX_BYTES) })
  for (let position = 0; position < cells; position++) {
    const number = order === 'random' ? scattered(position, cells) : position
    await writer.add(new Mutation(setKey(row, number)).put(FAMILY, QUALIFIER, valueFor(number)))
  }
  await writer.close()
}

async function lookUp(db: Database, { cells, valueBytes, reads }: Workload, atOnce: number): Promise<void> {
  const valueFor = valueSource(valueBytes)
  for (let first = 0; first < reads; first += atOnce) {
    const rows = Array.from({ length: atOnce }, (_, at) => setKey(keyBuffer(ROW_BYTES), scattered(first + at, cells)))
    const found = await (atOnce === 1
      ? db.get('bench', rows[0]!)
      : db.scan('bench', { range: rows.map((row) => Range.exact(row)) }).toArray())
    if (found.length !== atOnce || !found.every((cell) => cell.value.equals(valueFor(numberOf(cell.row))))) {
      throw new Error('A look-up gave wrong cells')
    }
  }
}
