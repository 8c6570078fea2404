import { once } from 'node:events'
import { DUMP_FORMATS, dump } from '../../transfer/dump.js'
import { type FlagSpecs, parseCommandLine, UsageError } from '../arguments.js'
import { flagChoice } from '../flag-choice.js'
import { openDatabase, STORE_FLAGS } from '../store-options.js'

const FLAGS = {
  table: { type: 'string', short: 't', value: 'TABLE', help: 'The table' },
  format: { type: 'string', value: 'FORMAT', help: 'jsonl (default) or csv' },
  raw: { type: 'boolean', help: 'CSV without the apostrophe that keeps a spreadsheet from running a field' },
  auths: { type: 'string', short: 's', value: 'A,B', help: "Read with these authorizations (default: all the user's)" },
  ...STORE_FLAGS,
} as const satisfies FlagSpecs

export async function run(argv: readonly string[]): Promise<number> {
  const line = parseCommandLine(argv, {
    usage: 'dump -t TABLE [--format jsonl|csv] [flags]',
    description:
      'Writes every cell that the user can read to standard output, in a form that "moraine load" reads back.',
    flags: FLAGS,
    examples: ['moraine dump -t people | gzip > people.jsonl.gz', 'moraine dump -t people --format csv > people.csv'],
  })
  if (!line) return 0
  const { table, raw, auths } = line.values
  if (!table) throw new UsageError('Name the table with -t.')
  const format = flagChoice('--format', line.values.format, DUMP_FORMATS) ?? 'jsonl'
  if (raw && format !== 'csv') throw new UsageError('--raw needs --format csv.')
  const authorizations = auths?.split(',').filter((name) => name !== '')
  const notify = (message: string): void => void process.stderr.write(`${message}\n`)
  const db = await openDatabase(line.values)
  try {
    for await (const text of dump(db, { table, format, raw, authorizations, notify })) {
      if (!process.stdout.write(text)) await once(process.stdout, 'drain')
    }
  } finally {
    await db.close()
  }
  return 0
}
