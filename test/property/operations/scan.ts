import fc from 'fast-check'
import { type Cell, type Database, type PageOptions, Range } from '../../../src/index.js'
import { AUTHORIZATIONS, columnOf, isVisible, ROWS, shows } from '../model/rows.js'
import { Violation } from '../world/world.js'
import { anyRow, anyTable, attempt, type Context, noteIfMissing, operation } from './operation.js'

interface ScanStep {
  readonly table: string
  /** The first and the last row, in either order. */
  readonly rows?: readonly string[]
  readonly family?: string
  readonly authorizations?: readonly string[]
  /** The reader's rest between rows. */
  readonly restMs?: number
  readonly rowBufferBytes?: number
  readonly reverse?: boolean
  readonly rowLimit?: number
  /** The authorizations are those of a narrowed handle, and not an option. */
  readonly narrowed?: boolean
  /** It is read by `page`, this many rows at a time. */
  readonly pageRows?: number
}

async function* pagedCells(db: Pick<Database, 'page'>, table: string, options: PageOptions): AsyncGenerator<Cell> {
  let cursor: string | undefined
  do {
    const page = await db.page(table, { ...options, cursor })
    if (page.cursor && page.rows.length !== options.rowLimit)
      throw new Violation('scan order', 'a short page has a cursor')
    yield* page.rows.flat()
    cursor = page.cursor
  } while (cursor)
}

/** Records each row as a read. Gives the error that ended the scan, if any. */
export async function scanRows(context: Context, step: ScanStep): Promise<Error | undefined> {
  const { db, history } = context
  const { table, family, authorizations: asked, restMs, rowBufferBytes, reverse, rowLimit, pageRows } = step
  const [first = ROWS[0]!, last = ROWS.at(-1)!] = step.rows?.toSorted() ?? []
  const start = history.tick()
  const unread = ROWS.filter((row) => row >= first && row <= last)
  if (reverse) unread.reverse()
  let seen: Record<string, string> = {}
  const finishRow = (): void => {
    const cells = seen
    const held = context.authorizations.since(start)
    const views = asked ? held.filter((set) => asked.every((one) => set.includes(one))).map(() => asked) : held
    const what = `scan ${JSON.stringify(step)} as ${JSON.stringify(views)} sees ${JSON.stringify(cells)}`
    history.observe(unread.shift()!, what, start, ({ [table]: stored }) =>
      views.some((view) => {
        const wanted = (column: string): boolean => column.startsWith(family ?? '') && isVisible(column, view)
        return stored !== undefined && shows(stored.cells, cells, wanted)
      }),
    )
    seen = {}
  }
  const read = async (): Promise<void> => {
    const range = step.rows && Range.rows(first, last)
    const columns = family === undefined ? undefined : [family]
    const reader = step.narrowed && asked ? db.withAuthorizations(asked) : db
    const options = { range, columns, reverse, authorizations: reader === db ? asked : undefined }
    const cells = pageRows
      ? pagedCells(reader, table, { ...options, rowLimit: pageRows })
      : reader.scan(table, { ...options, rowBufferBytes, rowLimit })
    const shown = new Set<string>()
    let previous = ''
    for await (const cell of cells) {
      const row = cell.row.toString()
      const key = `${row} ${columnOf(cell)}`
      const repeats = previous.startsWith(row) && key <= previous
      if (shown.add(row).size > (rowLimit ?? ROWS.length))
        throw new Violation('scan order', `row ${row} is over the limit`)
      if (repeats || !unread.includes(row)) throw new Violation('scan order', `"${key}" follows "${previous}"`)
      previous = key
      const startsRow = unread[0] !== row
      while (unread[0] !== row) finishRow()
      seen[columnOf(cell)] = cell.value.toString()
      if (startsRow && restMs) await context.sleep(restMs)
    }
    if (shown.size === rowLimit) unread.length = 1
    while (unread.length > 0) finishRow()
  }
  const error = await attempt(read(), [
    'TABLE_NOT_FOUND',
    'BAD_AUTHORIZATIONS',
    ...(rowBufferBytes ? ['ISOLATION_LOST' as const] : []),
  ])
  // Even a scan that fails hands on whole rows only, unless they overflow its buffer.
  if (!rowBufferBytes && Object.keys(seen).length > 0) finishRow()
  noteIfMissing(context, table, start, error)
  const mayLack = context.authorizations.since(start).some((set) => asked?.some((one) => !set.includes(one)))
  if (error?.code === 'BAD_AUTHORIZATIONS' && !mayLack) throw new Violation('authorizations', error.message)
  return error
}

export const scan = operation<ScanStep>({
  name: 'scan',
  weight: 20,
  arguments: fc.oneof(
    fc.record({ table: anyTable }),
    fc.record(
      {
        table: anyTable,
        rows: fc.tuple(anyRow, anyRow),
        family: fc.constantFrom('f', 'v'),
        authorizations: fc.subarray([...AUTHORIZATIONS]),
      },
      { requiredKeys: ['table', 'rows'] },
    ),
    fc.record(
      { table: anyTable, restMs: fc.constantFrom(5, 50, 300), rowBufferBytes: fc.constant(20) },
      { requiredKeys: ['table', 'restMs'] },
    ),
  ),
  async run(context, step) {
    await scanRows(context, step)
  },
})

const selection = {
  table: anyTable,
  rows: fc.tuple(anyRow, anyRow),
  family: fc.constantFrom('f', 'v'),
  authorizations: fc.subarray([...AUTHORIZATIONS]),
  narrowed: fc.boolean(),
}

export const orderedScan = operation<ScanStep>({
  name: 'orderedScan',
  weight: 12,
  arguments: fc.oneof(
    fc.record(
      { ...selection, reverse: fc.boolean(), rowLimit: fc.integer({ min: 1, max: 4 }) },
      { requiredKeys: ['table'] },
    ),
    fc.record(
      {
        table: anyTable,
        reverse: fc.constant(true),
        restMs: fc.constantFrom(5, 50, 300),
        rowBufferBytes: fc.constant(20),
        rowLimit: fc.constant(3),
      },
      { requiredKeys: ['table', 'reverse', 'restMs'] },
    ),
    fc.record(
      { ...selection, reverse: fc.boolean(), pageRows: fc.integer({ min: 1, max: 3 }) },
      { requiredKeys: ['table', 'pageRows'] },
    ),
  ),
  async run(context, step) {
    await scanRows(context, step)
  },
})
