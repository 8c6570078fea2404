// What labels and a summing combiner cost a scan. Every table has the same values, in files.
import { type Database, iterators, Mutation, open, type ScanOptions } from '../dist/index.js'
import { FAMILY, keyBuffer, perSecond, QUALIFIER, ROW_BYTES, setKey } from './data.js'
import { record, type Samples } from './report.js'
import { type Effort, inScratchFolder } from './suite.js'

const CELLS = 1_000_000
const VERSIONS = 4
const LABELS = Array.from({ length: 37 }, (_, index) => `a&(b|team${index})`)
const SUM = { iterators: [iterators.sum({ all: true, type: 'STRING' })] }

export function benchScanKinds({ runs, scale }: Effort): Promise<Samples> {
  const cells = Math.ceil((CELLS * scale) / VERSIONS) * VERSIONS
  return inScratchFolder(async (dir) => {
    const db = await open({ dir, settings: { 'table.cache.block.enable': 'false' } })
    await db.users.setAuthorizations('root', ['a', 'b'])
    await fill(db, 'plain', cells, 1, [''])
    await fill(db, 'labelled', cells, 1, LABELS)
    await fill(db, 'versioned', cells, VERSIONS, [''])
    const samples: Samples = new Map()
    // The first round only warms the compiler up.
    for (let run = 0; run <= runs; run++) {
      const rates = {
        plain: await scan(db, 'plain', cells, cells),
        'every cell labelled': await scan(db, 'labelled', cells, cells),
        'summed, one version': await scan(db, 'plain', cells, cells, SUM),
        'summed, four versions': await scan(db, 'versioned', cells, cells / VERSIONS, SUM),
      }
      if (run > 0) record(samples, 'Moraine', rates)
    }
    await db.close()
    return samples
  })
}

async function fill(db: Database, table: string, cells: number, versions: number, labels: string[]): Promise<void> {
  await db.tables.create(table)
  if (versions > 1) await db.iterators.remove('vers', { table })
  const writer = db.writer(table)
  const row = keyBuffer(ROW_BYTES)
  for (let cell = 0; cell < cells; cell++) {
    const options = { visibility: labels[cell % labels.length]!, timestamp: cell % versions }
    const mutation = new Mutation(setKey(row, Math.floor(cell / versions)))
    await writer.add(mutation.put(FAMILY, QUALIFIER, String(amountOf(cell)), options))
  }
  await writer.close()
  await db.tables.compact(table)
}

function amountOf(cell: number): number {
  return 100_000 + (cell % 9973) * 10
}

/** Gives the stored cells read in a second. */
async function scan(
  db: Database,
  table: string,
  stored: number,
  shown: number,
  options?: ScanOptions,
): Promise<number> {
  let seen = 0
  let total = 0
  const rate = await perSecond(stored, async () => {
    for await (const cells of db.scan(table, options).batches()) {
      seen += cells.length
      for (const cell of cells) total += decimal(cell.value)
    }
  })
  let expected = 0
  for (let cell = 0; cell < stored; cell++) expected += amountOf(cell)
  if (seen !== shown || total !== expected) throw new Error(`The scan of ${table} gave wrong cells`)
  return rate
}

function decimal(digits: Uint8Array): number {
  let number = 0
  for (let at = 0; at < digits.length; at++) number = number * 10 + digits[at]! - 48
  return number
}
