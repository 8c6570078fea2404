import { hasCode, invalidArgument, MoraineError } from '../../base/errors.js'
import { decodeBatch } from '../../data/batch-codec.js'
import { EMPTY } from '../../data/bytes.js'
import { Cell } from '../../data/cell.js'
import { Flag, Slot } from '../../data/cell-batch.js'
import { Range } from '../../data/range.js'
import { cutInterval, type RowInterval, rangeOfInterval } from '../../data/row-interval.js'
import { sameBound } from '../../data/row-span.js'
import { backoffMs } from '../../platform/retry.js'
import { sleep } from '../../platform/time.js'
import { type SealedMark, snapshotMarks } from '../../protocol/change-calls.js'
import { describeInstance, describeTable, listTabletServers } from '../../protocol/directory-calls.js'
import { publicSubject } from '../../protocol/subjects.js'
import { SEALED_BYTES } from '../../security/position-seal.js'
import type { CallOptions, Connection } from '../connection.js'
import type { Change, ChangePlan } from './change-options.js'
import { type Place, parseCursor, spellAround, spellCursor, storeDigest } from './cursor.js'
import { type Advance, MarkReader } from './mark-reader.js'

const UNDELETE_ATTEMPTS_MAX = 100

export interface ChangePage {
  /** There may be none. */
  readonly changes: Change[]
  /** It lies after the last of them, and also after any hidden changes that follow it. */
  readonly cursor: string
}

/** The cursor that the plan's `from` stands for. */
export async function startingCursor(connection: Connection, plan: ChangePlan, signal: AbortSignal): Promise<string> {
  const { from, table, rows = [{ start: EMPTY }] } = plan
  if (from !== 'now' && from !== 'start') return from
  const [instance, { id: tableId }] = await Promise.all([
    connection.askDirectory(describeInstance, {}, { signal }),
    connection.askDirectory(describeTable, { name: table }, { signal }),
  ])
  const unplaced = rows.map((each) => ({ ...each, position: EMPTY }))
  const reader = new MarkReader(connection, { ...plan, tableId, mode: from }, unplaced, signal)
  while (await reader.next());
  return spellCursor({ store: storeDigest(instance.id), tableId, marks: reader.marks })
}

export async function snapshotCursor(connection: Connection, name: string, options?: CallOptions): Promise<string> {
  const { router, ports } = connection
  const instance = await connection.askDirectory(describeInstance, {}, options)
  const { tableId, marks } = await connection.persist(async (signal) => {
    const servers = await router.askDirectory(listTabletServers, {}, signal)
    const server = servers[Math.floor(ports.random.next() * servers.length)]
    if (!server) throw new MoraineError('NOT_SERVING', 'No tablet server is running')
    return router.rpc.call(publicSubject(server.id), snapshotMarks, { name }, signal)
  }, options)
  return spellCursor({ store: storeDigest(instance.id), tableId, marks })
}

/** The changes that follow a cursor, a tablet's answer at a time. */
export async function* changePages(
  connection: Connection,
  plan: ChangePlan,
  cursor: string,
  signal: AbortSignal,
): AsyncGenerator<ChangePage, void> {
  const given = parseCursor(cursor)
  const place = { ...given, marks: plan.rows ? within(given.marks, plan.rows) : given.marks }
  const mode = plan.follow ? 'follow' : 'read'
  const { tableId } = place
  await requireLiveCursor(connection, place, signal)
  let name = await nameOf(connection, tableId, signal)
  if (name !== undefined && name !== plan.table)
    throw invalidArgument(`The cursor is from the table that is now named ${name}, not from ${plan.table}`)
  let { marks } = place
  for (let attempt = 1; name !== undefined; attempt++) {
    const reader = new MarkReader(connection, { ...plan, tableId, mode }, marks, signal)
    try {
      for (let advance = await reader.next(); advance; advance = await reader.next()) yield pageOf(place, advance)
      return
    } catch (error) {
      if (!hasCode(error, 'TABLE_NOT_FOUND') || attempt > UNDELETE_ATTEMPTS_MAX) throw error
    }
    // Only the directory is believed: a tablet server may have yet to hear that the table is back.
    marks = reader.marks
    await sleep(connection.ports.clock, backoffMs(attempt), signal)
    name = await nameOf(connection, tableId, signal)
  }
  const last = spellCursor({ ...place, marks, isDeleted: true })
  yield {
    changes: [{ kind: 'deleteTable', row: undefined, cells: [], range: Range.all(), cursor: last }],
    cursor: last,
  }
}

async function requireLiveCursor(connection: Connection, place: Place, signal: AbortSignal): Promise<void> {
  const instance = await connection.askDirectory(describeInstance, {}, { signal })
  if (storeDigest(instance.id) !== place.store) throw invalidArgument('The cursor is from another store')
  if (place.isDeleted)
    throw new MoraineError('CURSOR_EXPIRED', "The cursor is that of the table's deletion, which no change follows")
}

/** Undefined if the table has been deleted. */
function nameOf(connection: Connection, id: string, signal: AbortSignal): Promise<string | undefined> {
  return connection.askDirectory(describeTable, { id }, { signal }).then(
    ({ name }) => name,
    (error: unknown) => (hasCode(error, 'TABLE_NOT_FOUND') ? undefined : Promise.reject(error)),
  )
}

function within(marks: readonly SealedMark[], rows: readonly RowInterval[]): SealedMark[] {
  return rows.flatMap((wanted) => {
    const pieces = marks.flatMap((mark) => cutInterval(mark, wanted).inside ?? [])
    const isUnbroken = pieces.every(({ start }, at) => sameBound(start, pieces[at - 1]?.end ?? wanted.start))
    if (pieces.length > 0 && isUnbroken && sameBound(pieces.at(-1)!.end, wanted.end)) return pieces
    throw invalidArgument(
      'The range has rows that the cursor does not cover. Leave it out, to read those of the cursor',
    )
  })
}

function pageOf(place: Place, { marks, moved, event, parts }: Advance): ChangePage {
  const now = { ...place, marks }
  const cursor = spellCursor(now)
  if (moved === undefined) return { changes: [], cursor }
  if (event)
    return {
      changes: [{ kind: event, row: undefined, cells: [], range: rangeOfInterval(marks[moved]!), cursor }],
      cursor,
    }
  const { before, after } = spellAround(now, moved)
  const batch = decodeBatch(parts[0]!)
  const changes: Change[] = []
  let cells: Cell[] = []
  for (let cell = 0; cell < batch.count; cell++) {
    if (batch.has(cell, Flag.StartsMutation)) {
      const at = changes.length * SEALED_BYTES
      const position = parts[1]!.toString('base64url', at, at + SEALED_BYTES)
      cells = [new Cell(batch, cell)]
      changes.push({ kind: 'mutation', row: batch.field(cell, Slot.Row), cells, cursor: before + position + after })
    } else cells.push(new Cell(batch, cell))
  }
  return { changes, cursor }
}
