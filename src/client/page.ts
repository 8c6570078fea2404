import { createCipheriv, createHmac, createSecretKey, type KeyObject, timingSafeEqual } from 'node:crypto'
import { invalidArgument } from '../base/errors.js'
import * as is from '../base/value-checks.js'
import type { Cell } from '../data/cell.js'
import { Range } from '../data/range.js'
import { describeInstance } from '../protocol/directory-calls.js'
import type { Connection } from './connection.js'
import { CALL } from './option-checks.js'
import { readPages } from './read-pages.js'
import { RowGrouper } from './scan.js'
import { type ScanOptions, SELECTION, toReadPlan } from './scan-options.js'

export interface PageOptions extends Omit<ScanOptions, 'limit' | 'rowLimit' | 'rowBufferBytes' | 'isolated'> {
  /** The most rows on a page. Default 100. */
  readonly rowLimit?: number | undefined
  /** From the page before. Without it, or with the null of an absent URL parameter, this is the first page. */
  readonly cursor?: string | null | undefined
}

export interface Page<Row = Cell[]> {
  readonly rows: Row[]
  /** Absent on the last page. It is safe in a URL, tells a browser nothing, and grants nothing. */
  readonly cursor?: string
}

export const PAGE: is.Fields<PageOptions> = {
  rowLimit: is.numberSuch('a whole number above zero', (rows) => Number.isSafeInteger(rows) && rows > 0),
  cursor: (value) => (value === null ? undefined : is.text(value)),
  ...SELECTION,
  reverse: is.flag,
  tolerant: is.flag,
  timeoutMs: is.positive,
  ...CALL,
}

const ROWS_DEFAULT = 100
const CURSOR_VERSION = 1
const TAG_BYTES = 16

const lastSeals: WeakMap<Connection, CursorSeal> = new WeakMap()

/**
 * A cursor holds the last row of its page, and the next page is the caller's own ranges cut at that row. So even a
 * forged one could only skip rows. It is sealed all the same, since a row's key may say more than the page showed.
 */
export async function page(connection: Connection, table: string, options: PageOptions): Promise<Page> {
  const { cursor, rowLimit = ROWS_DEFAULT, reverse = false, signal } = options
  // One row more shows whether this page is the last.
  const plan = toReadPlan({ ...options, rowLimit: rowLimit + 1 }, connection.timeoutMs)
  const seal = await sealFor(connection, table, reverse, signal)
  const last = cursor === undefined || cursor === null ? undefined : seal.open(cursor)
  const rest = reverse
    ? last && Range.rows(undefined, last, { endInclusive: false })
    : last && Range.rows(last, undefined, { startInclusive: false })
  const ranges = rest ? plan.ranges.flatMap((range) => range.intersect(rest) ?? []) : plan.ranges
  // A page holds its rows in memory anyway, so they might as well all survive a fail-over.
  const reading = { ...plan, ranges, rowBufferBytes: Number.POSITIVE_INFINITY }
  const rows: Cell[][] = []
  const grouper = new RowGrouper()
  for await (const batch of readPages(connection, table, reading, signal)) grouper.add(batch, rows)
  grouper.finish(rows)
  if (rows.length <= rowLimit) return { rows }
  rows.pop()
  return { rows, cursor: seal.close(rows.at(-1)![0]!.row) }
}

async function sealFor(
  connection: Connection,
  table: string,
  reverse: boolean,
  signal: AbortSignal | undefined,
): Promise<CursorSeal> {
  const last = lastSeals.get(connection)
  if (last?.table === table && last.reverse === reverse) return last
  const id = last?.instanceId ?? (await connection.askDirectory(describeInstance, {}, { signal })).id
  const seal = new CursorSeal(id, table, reverse)
  lastSeals.set(connection, seal)
  return seal
}

/** The key comes from the instance's random id, which every client of the store knows and no browser does. */
class CursorSeal {
  readonly instanceId: string
  readonly table: string
  readonly reverse: boolean
  readonly #cipherKey: KeyObject
  readonly #tagKey: KeyObject

  constructor(instanceId: string, table: string, reverse: boolean) {
    this.instanceId = instanceId
    this.table = table
    this.reverse = reverse
    const keys = createHmac('sha512', instanceId)
      .update(JSON.stringify(['page', table, reverse]))
      .digest()
    this.#cipherKey = createSecretKey(keys.subarray(0, 32))
    this.#tagKey = createSecretKey(keys.subarray(32))
  }

  close(row: Buffer): string {
    const tag = this.#tagOf(row)
    return Buffer.concat([Buffer.of(CURSOR_VERSION), tag, this.#crypt(tag, row)]).toString('base64url')
  }

  open(cursor: string): Buffer {
    const bytes = Buffer.from(cursor, 'base64url')
    const tag = bytes.subarray(1, 1 + TAG_BYTES)
    if (bytes[0] === CURSOR_VERSION && tag.length === TAG_BYTES && bytes.toString('base64url') === cursor) {
      const row = this.#crypt(tag, bytes.subarray(1 + TAG_BYTES))
      if (timingSafeEqual(tag, this.#tagOf(row))) return row
    }
    throw invalidArgument('The cursor is damaged, or it is from a page of another table or of the other direction')
  }

  /** It doubles as the cipher's starting counter, so sealing needs no randomness. */
  #tagOf(row: Buffer): Buffer {
    return createHmac('sha256', this.#tagKey).update(row).digest().subarray(0, TAG_BYTES)
  }

  #crypt(tag: Buffer, bytes: Buffer): Buffer {
    return createCipheriv('aes-256-ctr', this.#cipherKey, tag).update(bytes)
  }
}
