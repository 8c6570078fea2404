import { once } from 'node:events'
import { requireDistinct } from '../../transfer/columns.js'
import { DUMP_FORMATS, dump } from '../../transfer/dump.js'
import type { RecordShape } from '../../transfer/record-dump.js'
import { type FlagSpecs, type FlagValues, parseCommandLine, UsageError } from '../arguments.js'
import { flagChoice } from '../flag-choice.js'
import { openDatabase, STORE_FLAGS } from '../store-options.js'

const FLAGS = {
  table: { type: 'string', short: 't', value: 'TABLE', help: 'The table' },
  format: { type: 'string', value: 'FORMAT', help: 'jsonl (default) or csv' },
  records: { type: 'boolean', help: 'One record for each row, with a column for each family' },
  row: {
    type: 'string',
    multiple: true,
    value: 'COLUMN',
    help: 'With --records: the column of the row key (default: row). Repeat it for several',
  },
  'row-separator': {
    type: 'string',
    value: 'TEXT',
    help: 'Where the row key is cut into several columns (default: ":")',
  },
  'no-row': { type: 'boolean', help: 'With --records: leave the row key out' },
  'label-column': { type: 'string', value: 'COLUMN', help: "With --records: the column for each record's label" },
  'by-qualifier': {
    type: 'boolean',
    help: 'With --records: a record for each qualifier, as load --repeats keep stores them',
  },
  raw: { type: 'boolean', help: 'CSV without the escapes that keep a spreadsheet from running a field' },
  auths: { type: 'string', short: 's', value: 'A,B', help: "Read with these authorizations (default: all the user's)" },
  ...STORE_FLAGS,
} as const satisfies FlagSpecs

function recordShape(values: FlagValues<typeof FLAGS>): RecordShape | undefined {
  if (!values.records) {
    const stray = (['row', 'row-separator', 'no-row', 'label-column', 'by-qualifier'] as const).find(
      (name) => name in values,
    )
    if (stray) throw new UsageError(`--${stray} needs --records.`)
    return undefined
  }
  if (values.row && values['no-row']) throw new UsageError('Use either --row or --no-row.')
  const row = values['no-row'] ? [] : (values.row?.flatMap((names) => names.split(',')) ?? ['row'])
  const labelColumn = values['label-column']
  requireDistinct(labelColumn === undefined ? row : [...row, labelColumn])
  return { row, rowSeparator: values['row-separator'], labelColumn, byQualifier: values['by-qualifier'] }
}

export async function run(argv: readonly string[]): Promise<number> {
  const line = parseCommandLine(argv, {
    usage: 'dump -t TABLE [--format jsonl|csv] [flags]',
    description:
      'Writes every cell that the user can read to standard output, in a form that "moraine load" reads back.',
    flags: FLAGS,
    examples: [
      'moraine dump -t people | gzip > people.jsonl.gz',
      'moraine dump -t people --format csv > people.csv',
      'moraine dump -t people --records --row id --format csv',
    ],
  })
  if (!line) return 0
  const { table, raw, auths } = line.values
  if (!table) throw new UsageError('Name the table with -t.')
  const format = flagChoice('--format', line.values.format, DUMP_FORMATS) ?? 'jsonl'
  if (raw && format !== 'csv') throw new UsageError('--raw needs --format csv.')
  const records = recordShape(line.values)
  const authorizations = auths?.split(',').filter((name) => name !== '')
  const notify = (message: string): void => void process.stderr.write(`${message}\n`)
  const db = await openDatabase(line.values)
  try {
    for await (const text of dump(db, { table, format, raw, records, authorizations, notify })) {
      if (!process.stdout.write(text)) await once(process.stdout, 'drain')
    }
  } finally {
    await db.close()
  }
  return 0
}
