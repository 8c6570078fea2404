// A second reading of the metadata's format, which shares no code with the servers'. Bytes are Latin-1 strings.

/** Values by `family:qualifier`. */
export type Columns = Map<string, string>

export interface Span {
  readonly after?: string | undefined
  readonly through?: string | undefined
}

export interface StoredFile {
  readonly path: string
  readonly sizeBytes: number
  readonly order: number
  readonly span: Span
  readonly time?: number
}

export interface StoredTablet extends Span {
  readonly row: string
  readonly tableId: string
  readonly locations: ReadonlyArray<{ readonly server: string; readonly assignment: string; readonly hosted: boolean }>
  /** Oldest first. */
  readonly logs: ReadonlyArray<{ readonly log: string; readonly assignment: string }>
  readonly files: readonly StoredFile[]
  /** Those of its writers and of its changes. */
  readonly sideFiles: readonly string[]
  readonly operation: string | undefined
}

function fromBase64(text: string | undefined): string | undefined {
  return text === undefined ? undefined : Buffer.from(text, 'base64').toString('latin1')
}

interface Writers {
  readonly files?: ReadonlyArray<{ readonly path: string }>
}

function pathsIn({ files = [] }: Writers): string[] {
  return files.map(({ path }) => path)
}

export function parseRow(row: string, columns: Columns): StoredTablet {
  const locations = []
  const logs = []
  const files: StoredFile[] = []
  for (const [column, value] of columns) {
    const colon = column.indexOf(':')
    const family = column.slice(0, colon)
    const qualifier = column.slice(colon + 1)
    if (family === 'loc' || family === 'future') {
      locations.push({ server: qualifier, assignment: value.split(',')[0]!, hosted: family === 'loc' })
    } else if (family === 'log') {
      const [log, assignment] = qualifier.split('/') as [string, string]
      logs[Number.parseInt(value, 10)] = { log, assignment }
    } else if (family === 'file') {
      for (const { span, ...file } of JSON.parse(value)) {
        files.push({
          ...file,
          path: qualifier,
          span: { after: fromBase64(span.after), through: fromBase64(span.through) },
        })
      }
    }
  }
  const changes = JSON.parse(columns.get('srv:changes') ?? '{}').entries ?? []
  const idEnd = row.search(/[;<]/)
  const previous = columns.get('~tab:~pr')!
  return {
    row,
    tableId: row.slice(0, idEnd),
    after: previous.startsWith('\x01') ? previous.slice(1) : undefined,
    through: row[idEnd] === ';' ? row.slice(idEnd + 1) : undefined,
    locations,
    logs,
    files,
    sideFiles: [
      ...pathsIn(JSON.parse(columns.get('srv:writers') ?? '{}')),
      ...changes.flatMap(({ file }) => file?.path ?? []),
    ],
    operation: columns.get('srv:op'),
  }
}

export function parseRootRecord(
  record: Pick<StoredTablet, 'files' | 'logs'> & { writers: Writers; location?: StoredTablet['locations'][number] },
): StoredTablet {
  const { files, logs, location } = record
  return {
    row: '+r<',
    tableId: '+r',
    files,
    logs,
    sideFiles: pathsIn(record.writers),
    locations: location ? [location] : [],
    operation: undefined,
  }
}

export function holds({ after, through }: Span, row: string): boolean {
  return (after === undefined || row > after) && (through === undefined || row <= through)
}

/** There is never a gap. Tablets may overlap only while an operation has both in hand and no server has either. */
export function coverageFlaw(tablets: readonly StoredTablet[]): string | undefined {
  const bounds = tablets.flatMap(({ after, through }) => [after ?? '', through ?? ''])
  // Whatever is wrong shows at the first row of some tablet or gap.
  for (const row of new Set(['', ...bounds.map((bound) => `${bound}\0`)])) {
    const holders = tablets.filter((tablet) => holds(tablet, row))
    if (holders.length === 0) return `a gap at ${JSON.stringify(row)}`
    if (holders.length > 1 && holders.some(({ operation, locations }) => !operation || locations.length > 0))
      return `an overlap of ${holders.map((tablet) => tablet.row).join(' and ')}`
  }
  return undefined
}
