import { prefixEnd } from '../data/bytes.js'
import { Range } from '../data/range.js'
import type { Connection } from './connection.js'
import { type ScanOptions, toReadPlan } from './scan-options.js'
import { scanTable } from './table-scan.js'

export type MaxRowOptions = Omit<ScanOptions, 'limit' | 'rowLimit' | 'reverse' | 'rowBufferBytes' | 'isolated'>

/** Scans run forwards only, so it bisects: first how much of the best row so far is right, and then its next byte. */
export async function maxRow(
  connection: Connection,
  table: string,
  options: MaxRowOptions,
): Promise<Buffer | undefined> {
  const { ranges, columns, authorizations, iterators } = toReadPlan(options, connection.timeoutMs)
  const firstRowFrom = async (row: Buffer | undefined): Promise<Buffer | undefined> => {
    const range = ranges.flatMap((each) => each.intersect(Range.rows(row, undefined)) ?? [])
    const probe = {
      range,
      columns,
      authorizations,
      iterators,
      limit: 1,
      rowBufferBytes: 1,
      isolated: false,
      concurrency: 1,
    }
    return (await scanTable(connection, table, { ...options, ...probe }).toArray())[0]?.row
  }

  let best = await firstRowFrom(undefined)
  for (let known = 0; best; known++) {
    for (let most = best.length; known < most; ) {
      const length = Math.ceil((known + most) / 2)
      const beyond = prefixEnd(best.subarray(0, length))
      if (beyond && (await firstRowFrom(beyond))) most = length - 1
      else known = length
    }
    const prefix = best.subarray(0, known)
    let byte: number = best[known] ?? -1
    for (let most = 0xff; byte < most; ) {
      const middle = Math.ceil((byte + most) / 2)
      const found = await firstRowFrom(Buffer.concat([prefix, Buffer.of(middle)]))
      if (found) [best, byte] = [found, middle]
      else most = middle - 1
    }
    if (byte < 0) return Buffer.from(best)
  }
  return undefined
}
