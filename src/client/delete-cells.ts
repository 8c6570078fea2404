import { ignore } from '../base/async.js'
import { Mutation } from '../data/mutation.js'
import type { Clock } from '../platform/ports.js'
import { sleep } from '../platform/time.js'
import type { Scan } from './scan.js'
import type { Writer } from './writer.js'

const TIME_STEP_MS = 2

/** Each marker has its cell's own timestamp, so it hides that version and older ones, and spares any later write. */
export async function deleteCells(scan: Scan, writer: Writer, clock: Clock): Promise<number> {
  let count = 0
  try {
    for await (const cells of scan.batches()) {
      let mutation = new Mutation(cells[0]!.row)
      for (const { row, family, qualifier, visibility, timestamp } of cells) {
        if (!row.equals(mutation.row)) {
          await writer.add(mutation)
          mutation = new Mutation(row)
        }
        mutation.delete(family, qualifier, { visibility, timestamp })
      }
      await writer.add(mutation)
      count += cells.length
    }
  } catch (error) {
    await writer.close().catch(ignore)
    throw error
  }
  await writer.close()
  // A marker would also hide the caller's next write, if that came within the millisecond of the cell.
  if (count > 0) await sleep(clock, TIME_STEP_MS)
  return count
}
