import { open } from 'node:fs/promises'
import { addAbortSignal, type Readable } from 'node:stream'
import { ignore } from '../../base/async.js'
import { counted } from '../../base/counted.js'
import { MoraineError, messageOf } from '../../base/errors.js'
import { systemClock } from '../../platform/system.js'
import { checkLoadOptions, type LoadOptions, load } from '../../transfer/load.js'
import { REPEAT_POLICIES } from '../../transfer/loader.js'
import { preview } from '../../transfer/preview.js'
import { ProgressBar } from '../../transfer/progress-bar.js'
import { INPUT_FORMATS, type Input } from '../../transfer/read-records.js'
import { type FlagSpecs, parseCommandLine, UsageError } from '../arguments.js'
import { flagChoice } from '../flag-choice.js'
import { openStaging } from '../staging.js'
import { stopSignal } from '../stop-signal.js'
import { openDatabase, STORE_FLAGS } from '../store-options.js'

const FLAGS = {
  table: { type: 'string', short: 't', value: 'TABLE', help: 'The table, which is created if need be' },
  row: { type: 'string', multiple: true, value: 'COLUMN', help: 'The column of the row key. Repeat it for several' },
  'row-separator': { type: 'string', value: 'TEXT', help: 'What joins the columns of a row key (default: ":")' },
  'number-rows': { type: 'boolean', help: "Use each record's number as its row key" },
  repeats: { type: 'string', value: 'POLICY', help: 'When a row key repeats: stop (default), keep or last' },
  label: { type: 'string', value: 'LABEL', help: 'The visibility label of every cell' },
  'label-column': { type: 'string', value: 'COLUMN', help: "The column that holds each record's label" },
  'skip-empty': { type: 'boolean', help: 'Write no cell for an empty value' },
  format: { type: 'string', value: 'FORMAT', help: `One of ${INPUT_FORMATS.join(', ')} (default: detected)` },
  encoding: { type: 'string', value: 'NAME', help: 'Such as windows-1250 (default: detected)' },
  delimiter: { type: 'string', value: 'TEXT', help: 'What separates fields; \\t is a tab (default: detected)' },
  'no-quotes': { type: 'boolean', help: 'Read quotes in CSV or TSV as ordinary characters' },
  header: { type: 'boolean', help: 'The first line is the header, whatever it looks like' },
  'no-header': { type: 'boolean', help: 'The first line is a record. The columns are column1, column2 and so on' },
  columns: {
    type: 'string',
    multiple: true,
    value: 'A,B',
    help: 'The names of the columns, for a file without a header',
  },
  'skip-lines': { type: 'string', value: 'COUNT', help: 'Ignore this many lines at the start of the file' },
  comment: { type: 'string', value: 'TEXT', help: 'Ignore the lines of CSV or TSV that start with this' },
  'records-in': {
    type: 'string',
    value: 'MEMBER',
    help: 'The list of records in a JSON object, such as data.users (default: detected)',
  },
  'dry-run': { type: 'boolean', help: 'Show how the first records would be read, and write nothing' },
  bulk: { type: 'boolean', help: 'Sort the cells into files and import those, bypassing the log' },
  staging: { type: 'string', value: 'URI', help: 'For --bulk on a cluster: a directory on one of its volumes' },
  ...STORE_FLAGS,
} as const satisfies FlagSpecs

export async function run(argv: readonly string[]): Promise<number> {
  const line = parseCommandLine(argv, {
    usage: 'load FILE -t TABLE [--row COLUMN] [flags]',
    description:
      'Loads CSV, TSV, JSON Lines or a JSON array, gzipped or not; the FILE "-" is standard input.\n' +
      'Each record becomes a row, and each other column a family. Without --row, FILE is the output of "moraine dump".',
    flags: FLAGS,
    positionals: { min: 1, max: 1 },
    examples: [
      'moraine load people.csv -t people --row id',
      'moraine load people.csv --row id --dry-run',
      'moraine load people.jsonl.gz -t copy',
    ],
  })
  if (!line) return 0
  const { values, positionals } = line
  if (!values.table && !values['dry-run']) throw new UsageError('Name the table with -t.')
  if (values.header && values['no-header']) throw new UsageError('Use either --header or --no-header.')
  const skipLines = values['skip-lines']
  if (skipLines !== undefined && !/^\d{1,15}$/.test(skipLines))
    throw new UsageError('--skip-lines takes a whole number.')
  const bar = new ProgressBar(process.stderr, systemClock)
  const notify = (message: string): void => {
    bar.clear()
    process.stderr.write(`${message}\n`)
  }
  const options: LoadOptions = {
    table: values.table ?? '',
    row: values.row,
    rowSeparator: values['row-separator'],
    numberRows: values['number-rows'],
    repeats: flagChoice('--repeats', values.repeats, REPEAT_POLICIES),
    label: values.label,
    labelColumn: values['label-column'],
    skipEmpty: values['skip-empty'],
    format: flagChoice('--format', values.format, INPUT_FORMATS),
    encoding: values.encoding,
    delimiter: values.delimiter?.replace(/^(\\t|tab)$/, '\t'),
    quotes: values['no-quotes'] ? false : undefined,
    header: values['no-header'] ? false : values.header,
    columns: values.columns?.flatMap((names) => names.split(',')),
    skipLines: skipLines === undefined ? undefined : Number(skipLines),
    comment: values.comment,
    recordsIn: values['records-in'],
    notify,
  }
  checkLoadOptions(options)
  if (values['dry-run']) return dryRun(positionals[0]!, options)
  if ((values.staging !== undefined) !== (values.bulk === true && values['config-file'] !== undefined))
    throw new UsageError('--bulk with --config-file needs --staging, and nothing else takes it.')
  const staging = values.staging === undefined ? undefined : await openStaging(values.staging)
  const signal = stopSignal()
  const file = await openInput(positionals[0]!, signal)
  const db = await openDatabase(values)
  try {
    const tally = await load(db, file, {
      ...options,
      bulk: values.bulk ? { staging } : undefined,
      signal,
      onProgress: (records) => bar.show(records, file.fraction()),
    })
    bar.clear()
    process.stdout.write(
      `Loaded ${counted(tally.records, 'record')} (${counted(tally.cells, 'cell')}) into ${values.table}.\n`,
    )
    if (tally.hiddenCells > 0) {
      notify(
        `${db.user} lacks the authorizations to read ${counted(tally.hiddenCells, 'cell')}. Grant them with the shell's setauths.`,
      )
    }
  } finally {
    bar.clear()
    file.stream.destroy()
    await staging?.volume.close()
    await db.close()
  }
  return 0
}

async function dryRun(path: string, options: LoadOptions): Promise<number> {
  const file = await openInput(path, stopSignal())
  try {
    await preview(file, options, (line) => void process.stdout.write(`${line}\n`))
  } finally {
    file.stream.destroy()
  }
  return 0
}

interface OpenInput extends Input {
  readonly stream: Readable
  /** How much has been read, if the size is known. */
  fraction(): number | undefined
}

async function openInput(path: string, signal: AbortSignal): Promise<OpenInput> {
  const { stream, size } = path === '-' ? { stream: process.stdin, size: 0 } : await openFile(path)
  // Reading reports the error, even one that came before it began.
  addAbortSignal(signal, stream).on('error', ignore)
  let bytesRead = 0
  async function* bytes(): AsyncGenerator<Buffer, void> {
    for await (const chunk of stream) {
      bytesRead += chunk.length
      yield chunk
    }
  }
  const name = path === '-' ? 'standard input' : path
  return { name, bytes: bytes(), stream, fraction: () => (size > 0 ? bytesRead / size : undefined) }
}

async function openFile(path: string): Promise<{ stream: Readable; size: number }> {
  const handle = await open(path).catch((error: NodeJS.ErrnoException) => {
    throw new MoraineError('IO_ERROR', error.code === 'ENOENT' ? `There is no file ${path}` : messageOf(error))
  })
  const stats = await handle.stat()
  if (!stats.isDirectory()) return { stream: handle.createReadStream(), size: stats.size }
  await handle.close()
  throw new UsageError(`${path} is a folder, not a file.`)
}
