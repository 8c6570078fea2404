// A cursor is `HEAD.MARK.MARK…`, safe in a URL and in a file's name. docs/formats.md has the layout.
import { crc32 } from 'node:zlib'
import { invalidArgument } from '../../base/errors.js'
import { EMPTY } from '../../data/bytes.js'
import type { SealedMark } from '../../protocol/change-calls.js'

const VERSION = 'c1'
/** In place of the version, in the cursor of the event that says so. */
const TABLE_DELETED = 'd1'
const FORM = /^([cd]1)~([0-9a-z]+)~([0-9a-z]+)~([0-9a-z]+)((?:\.[\w-]*~[\w-]*~[\w-]{22})*)$/

export interface Place {
  /** A digest of the instance's id. */
  readonly store: string
  readonly tableId: string
  readonly marks: readonly SealedMark[]
  readonly isDeleted?: boolean
}

export function storeDigest(instanceId: string): string {
  return crc32(instanceId).toString(36)
}

export function spellCursor(place: Place): string {
  const { before, after } = spellAround(place, place.marks.length)
  return before + after
}

/** The cursor without the position of one mark. The changes of a page differ in nothing else. */
export function spellAround(place: Place, mark: number): { readonly before: string; readonly after: string } {
  const bounds = boundsOf(place.marks)
  const head = `${place.isDeleted ? TABLE_DELETED : VERSION}~${place.store}~${place.tableId}`
  const texts = place.marks.map(({ position }, at) => bounds[at] + position.toString('base64url'))
  return {
    before: `${head}~${checksumOf(head, bounds)}${texts.slice(0, mark).join('')}${bounds[mark] ?? ''}`,
    after: texts.slice(mark + 1).join(''),
  }
}

export function parseCursor(cursor: string): Place {
  const [, version, store, tableId, checksum, rest = ''] = FORM.exec(cursor) ?? []
  const marks: SealedMark[] = []
  for (const text of rest.split('.').slice(1)) {
    const [start, end, position] = text.split('~').map((field) => Buffer.from(field, 'base64url'))
    marks.push({
      start: start!.length > 0 ? start! : (marks.at(-1)?.end ?? EMPTY),
      end: end!.length > 0 ? end : undefined,
      position: position!,
    })
  }
  if (checksum !== checksumOf(`${version}~${store}~${tableId}`, boundsOf(marks)))
    throw invalidArgument("from must be 'now', 'start', or a whole cursor of a change")
  return { store: store!, tableId: tableId!, marks, isDeleted: version === TABLE_DELETED }
}

/** A start is left out where it is the end before. */
function boundsOf(marks: readonly SealedMark[]): string[] {
  return marks.map(({ start, end = EMPTY }, at) => {
    const own = marks[at - 1]?.end?.equals(start) ? EMPTY : start
    return `.${own.toString('base64url')}~${end.toString('base64url')}~`
  })
}

/** The servers check the positions. A damaged row, or a cursor that is cut short, would skip changes unnoticed. */
function checksumOf(head: string, bounds: readonly string[]): string {
  return crc32(head + bounds.join('')).toString(36)
}
