import { ignore } from '../base/async.js'
import { Mutation } from '../data/mutation.js'
import type { Scan } from './scan.js'
import type { Writer } from './writer.js'

/** A row whose keys take more than this is deleted by several mutations. */
const MUTATION_KEY_BYTES: number = 16 * 2 ** 20

/** Each marker has its cell's own timestamp, so it hides that version and older ones, and spares any later write. */
export async function deleteCells(scan: Scan, writer: Writer): Promise<number> {
  let count = 0
  let mutation: Mutation | undefined
  let keyBytes = 0
  try {
    for await (const cells of scan.batches()) {
      for (const { row, family, qualifier, visibility, timestamp } of cells) {
        if (!mutation?.row.equals(row) || keyBytes >= MUTATION_KEY_BYTES) {
          if (mutation) await writer.add(mutation)
          mutation = new Mutation(row)
          keyBytes = 0
        }
        mutation.delete(family, qualifier, { visibility, timestamp })
        keyBytes += row.length + family.length + qualifier.length + visibility.length
      }
      count += cells.length
    }
    if (mutation) await writer.add(mutation)
  } catch (error) {
    await writer.close().catch(ignore)
    throw error
  }
  await writer.close()
  return count
}
