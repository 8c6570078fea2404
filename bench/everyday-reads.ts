// The latest rows beside the first, and a count beside a scan, on one table with default settings.
import { type Database, Mutation, open, Range, type ScanOptions } from '../dist/index.js'
import { FAMILY, QUALIFIER, scattered, valueSource } from './data.js'
import { record, type Samples } from './report.js'
import { type Effort, inScratchFolder } from './suite.js'

const ROWS = 1_000_000
const VALUE_BYTES = 50
const TENANTS = 100
const PAGE_ROWS = 50
const PAGES_PER_RUN = 3000

const prefixOf = (tenant: number): string => `t${String(tenant).padStart(3, '0')}/`

export function benchEverydayReads({ runs, scale }: Effort): Promise<Samples> {
  const rows = Math.max(TENANTS * PAGE_ROWS, Math.ceil(ROWS * scale))
  return inScratchFolder(async (dir) => {
    const db = await open({ dir })
    await fill(db, rows)
    const samples: Samples = new Map()
    const ofTenant = (page: number): Range => Range.prefix(prefixOf(scattered(page, TENANTS)))
    // The first round only warms the compiler up.
    for (let run = 0; run <= runs; run++) {
      const times = {
        'first 50 rows': await pageMs(db, () => ({})),
        'last 50 rows': await pageMs(db, () => ({ reverse: true })),
        'first 50 of a prefix': await pageMs(db, (page) => ({ range: ofTenant(page) })),
        'last 50 of a prefix': await pageMs(db, (page) => ({ range: ofTenant(page), reverse: true })),
        'counting by a scan': await timeMs(rows, () => countByScan(db)),
        'a scan that only adds up its batches': await timeMs(rows, () => countBatches(db)),
        count: await timeMs(rows, async () => (await db.count('t')).cells),
      }
      if (run > 0) record(samples, 'Moraine', times)
    }
    await db.close()
    return samples
  })
}

/** Most rows end up in files, and the last twentieth stays in memory, as in a table that is in use. */
async function fill(db: Database, rows: number): Promise<void> {
  await db.tables.create('t')
  const valueAt = valueSource(VALUE_BYTES)
  const writer = db.writer('t')
  for (let at = 0; at < rows; at++) {
    const row = prefixOf(at % TENANTS) + String(at).padStart(12, '0')
    await writer.add(new Mutation(row).put(FAMILY, QUALIFIER, valueAt(at)))
    if (at !== Math.floor(rows * 0.95)) continue
    await writer.flush()
    await db.tables.flush('t')
  }
  await writer.close()
}

async function timeMs(expected: number, work: () => Promise<number>): Promise<number> {
  const start = performance.now()
  const found = await work()
  if (found !== expected) throw new Error(`A read gave ${found} cells instead of ${expected}`)
  return performance.now() - start
}

async function pageMs(db: Database, optionsOf: (page: number) => ScanOptions): Promise<number> {
  const all = await timeMs(PAGES_PER_RUN * PAGE_ROWS, async () => {
    let cells = 0
    for (let page = 0; page < PAGES_PER_RUN; page++)
      cells += (await db.scan('t', { ...optionsOf(page), rowLimit: PAGE_ROWS }).toArray()).length
    return cells
  })
  return all / PAGES_PER_RUN
}

/** It gives what `count` does: the rows and the cells. */
async function countByScan(db: Database): Promise<number> {
  let cells = 0
  for await (const row of db.scan('t').rows()) cells += row.length
  return cells
}

/** The least that a scan can cost. It finds no rows. */
async function countBatches(db: Database): Promise<number> {
  let cells = 0
  for await (const batch of db.scan('t').batches()) cells += batch.length
  return cells
}
