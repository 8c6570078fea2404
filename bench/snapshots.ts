// A snapshot of a flushed table and its restoring, at two sizes, in a folder with default settings.
import { type Database, Mutation, open } from '../dist/index.js'
import { FAMILY, QUALIFIER, valueSource } from './data.js'
import { median, record, type Samples } from './report.js'
import { type Effort, inScratchFolder } from './suite.js'

const ROWS = 200_000
const VALUE_BYTES = 100
const CALLS_PER_RUN = 25
const TABLES = { small: { times: 1, suffix: '' }, large: { times: 10, suffix: ', ten times the data' } }

export function benchSnapshots({ runs, scale }: Effort): Promise<Samples> {
  const rows = Math.ceil(ROWS * scale)
  return inScratchFolder(async (dir) => {
    const db = await open({ dir })
    for (const [table, { times }] of Object.entries(TABLES)) await fill(db, table, rows * times)
    const samples: Samples = new Map()
    // The first round only warms the compiler up.
    for (let run = 0; run <= runs; run++) {
      const times: Record<string, number[]> = {}
      const timed = async (measure: string, work: () => Promise<void>): Promise<void> => {
        const start = performance.now()
        await work()
        times[measure] = [...(times[measure] ?? []), performance.now() - start]
      }
      for (let call = 0; call < CALLS_PER_RUN; call++) {
        for (const [table, { times: factor, suffix }] of Object.entries(TABLES)) {
          await timed(`snapshot${suffix}`, () => db.snapshots.create(table, 's'))
          await timed(`restore${suffix}`, () => db.snapshots.restore('s', 'restored'))
          if (run === 0 && call === 0) await requireRows(db, 'restored', rows * factor)
          await db.tables.delete('restored', { purge: true })
          await db.snapshots.delete('s')
        }
      }
      const medians = Object.entries(times).map(([measure, all]) => [measure, median(all)])
      if (run > 0) record(samples, 'Moraine', Object.fromEntries(medians))
    }
    await db.close()
    return samples
  })
}

async function fill(db: Database, table: string, rows: number): Promise<void> {
  await db.tables.create(table)
  const valueAt = valueSource(VALUE_BYTES)
  const writer = db.writer(table)
  for (let at = 0; at < rows; at++)
    await writer.add(new Mutation(String(at).padStart(12, '0')).put(FAMILY, QUALIFIER, valueAt(at)))
  await writer.close()
  await db.tables.flush(table)
}

async function requireRows(db: Database, table: string, expected: number): Promise<void> {
  const { rows } = await db.count(table)
  if (rows !== expected) throw new Error(`The restored table has ${rows} of ${expected} rows`)
}
