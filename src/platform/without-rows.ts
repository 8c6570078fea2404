// Errors name a tablet by its bounds, which are rows. That suits the caller who gets them, but not a log.

export type LogFields = Readonly<Record<string, string | number | boolean>>

/** Where `describeExtent` begins the bounds, and where a damaged metadata row is quoted. */
const BOUNDS = /(?:^|tablet |row of )[!+\w]+ \(/
const METADATA_ROW = /(metadata row "[^;"]*;).*"/s

/** Where a scan names the cell that an iterator failed on. */
const CELL = /(, at the cell \{).*\}/s

/** A row can hold any text, so all goes up to the last place where the bounds could end. */
export function withoutRows(text: string): string {
  const shortened = text.replace(METADATA_ROW, '$1..."').replace(CELL, '$1...}')
  const match = BOUNDS.exec(shortened)
  if (!match) return shortened
  const start = match.index + match[0].length
  const open = shortened.lastIndexOf('+inf)')
  const end = Math.max(shortened.lastIndexOf(']'), open < 0 ? -1 : open + '+inf'.length)
  return end < start ? shortened : `${shortened.slice(0, start)}...)${shortened.slice(end + 1)}`
}

export function fieldsWithoutRows(fields: LogFields, lengthMax?: number): LogFields {
  return Object.fromEntries(
    Object.entries(fields).map(([name, value]) => [
      name,
      typeof value === 'string' ? withoutRows(value).slice(0, lengthMax) : value,
    ]),
  )
}
