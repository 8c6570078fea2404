// CPU time and memory of a table's life, by its number of tablets: tsx bench/tablets.ts [TABLETS...]
import { Mutation, open } from '../src/index.js'
import { record, type Samples, table } from './report.js'

async function measure(tablets: number): Promise<Record<string, number>> {
  const db = await open({ memory: true, timeoutMs: 600_000 })
  const rows = Array.from({ length: tablets }, (_, number) => `r${String(number).padStart(7, '0')}`)
  const figures: Record<string, number> = {}
  const phase = async (name: string, work: () => Promise<unknown>): Promise<void> => {
    const before = process.cpuUsage()
    await work()
    const { user, system } = process.cpuUsage(before)
    figures[`${name}, CPU ms`] = (user + system) / 1000
  }
  await phase('create and host', async () => {
    await db.tables.create('t', { splits: rows.slice(0, -1) })
    await db.tables.online('t')
  })
  await phase('write a file in each', async () => {
    const writer = db.writer('t')
    for (const row of rows) await writer.add(new Mutation(row).put('f', 'q', 'v'))
    await writer.close()
    await db.tables.flush('t')
  })
  await phase('merge', () => db.tables.merge('t'))
  await phase('scan', async () => {
    const { length } = await db.scan('t').toArray()
    if (length !== tablets) throw new Error(`The merged table has ${length} of ${tablets} rows`)
  })
  await phase('delete', () => db.tables.delete('t', { purge: true }))
  await db.close()
  return { ...figures, 'peak memory, MB': process.resourceUsage().maxRSS / 1024 }
}

const samples: Samples = new Map()
// Smallest first, since the peak of memory is the process's.
const counts = process.argv.length > 2 ? process.argv.slice(2).map(Number) : [1000, 10_000]
for (const tablets of counts.sort((a, b) => a - b)) record(samples, `${tablets} tablets`, await measure(tablets))
console.log(table(samples))
