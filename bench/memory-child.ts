// One store's life, in a process of its own. It prints its peak memory in MiB.
import { Mutation, open } from '../dist/index.js'
import { drawing, FAMILY, keyBuffer, QUALIFIER, ROW_BYTES, ScanCheck, scattered, setKey, valueSource } from './data.js'

const VALUE_BYTES = 50
const LOOK_UPS = 1000
/** A server would not hold its client's queue. */
const WRITER_BYTES: number = 4 * 2 ** 20

const { dir, settings, cells }: { dir: string; settings: Record<string, string>; cells: number } = JSON.parse(
  process.argv.at(-1)!,
)
const valueFor = valueSource(VALUE_BYTES)
const row = keyBuffer(ROW_BYTES)
const db = await open({ dir, settings })
await db.tables.create('bench')

const writer = db.writer('bench', { memoryBytes: WRITER_BYTES })
for (let position = 0; position < cells; position++) {
  const number = scattered(position, cells)
  await writer.add(new Mutation(setKey(row, number)).put(FAMILY, QUALIFIER, valueFor(number)))
}
await writer.close()

const check = new ScanCheck()
for await (const batch of db.scan('bench').batches()) for (const cell of batch) check.see(cell.value)
check.verify({ cells, valueBytes: VALUE_BYTES })

const draw = drawing(cells)
for (let done = 0; done < LOOK_UPS; done++) {
  const number = draw()
  const found = await db.get('bench', setKey(row, number))
  if (found.length !== 1 || !found[0]!.value.equals(valueFor(number))) throw new Error('A look-up gave wrong cells')
}
await db.close()
console.log(process.resourceUsage().maxRSS / 1024)
