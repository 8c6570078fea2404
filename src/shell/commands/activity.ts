import { MoraineError, messageOf, throwIfAborted } from '../../base/errors.js'
import { escapeBytes } from '../../data/bytes.js'
import type { IteratorSetting } from '../../iterators/iterator.js'
import { describeExtent } from '../../metadata/extent.js'
import type { Command, Context } from '../command.js'
import { flag } from '../flags.js'
import { NO_PAGINATION } from './shared-flags.js'

const SERVER = flag('-ts --tabletServer <server>', 'only this tablet server')

type Column<Item> = readonly [title: string, textOf: (item: Item) => string | number]

const ITERATOR_COLUMNS: ReadonlyArray<Column<{ readonly iterators: readonly IteratorSetting[] }>> = [
  [
    'ITERATORS',
    ({ iterators }) => `[${iterators.map((each) => `${each.name}=${each.priority},${each.className}`).join(' ')}]`,
  ],
  [
    'ITERATOR OPTIONS',
    ({ iterators }) => JSON.stringify(Object.fromEntries(iterators.map((each) => [each.name, each.options]))),
  ],
]

function show<Item>({ out }: Context, items: readonly Item[], columns: ReadonlyArray<Column<Item>>): Promise<void> {
  const titles = columns.map(([title]) => title)
  const rows = items.map((item) => columns.map(([, textOf]) => textOf(item)))
  const widths = titles.map((title, at) => Math.max(title.length, ...rows.map((row) => String(row[at]).length)))
  const keyOf = (title: string): string => title.toLowerCase().replace(/ (.)/g, (_, first) => first.toUpperCase())
  return out.results(
    [titles, ...rows].map((row) =>
      row
        .map((text, at) => String(text).padEnd(widths[at]!))
        .join(' | ')
        .trimEnd(),
    ),
    rows.map((row) => Object.fromEntries(titles.map((title, at) => [keyOf(title), row[at]]))),
  )
}

const listscans: Command = {
  name: 'listscans',
  summary: 'list the scans that are open on the tablet servers',
  flags: [SERVER, NO_PAGINATION],
  async run(context) {
    const { args, db, signal } = context
    await show(context, await db.servers.scans({ server: args.text(SERVER), signal }), [
      ['TABLET SERVER', ({ server }) => server],
      ['AGE', ({ ageMs }) => `${ageMs}ms`],
      ['LAST', ({ idleMs }) => `${idleMs}ms`],
      ['STATE', ({ running }) => (running ? 'RUNNING' : 'IDLE')],
      ['TYPE', ({ ranges }) => (ranges > 1 ? 'BATCH' : 'SINGLE')],
      ['USER', ({ user }) => user],
      ['TABLE', ({ table }) => table],
      [
        'COLUMNS',
        ({ columns }) =>
          `[${columns.map(({ family, qualifier }) => (qualifier ? [family, qualifier] : [family]).map((part) => escapeBytes(part)).join(':'))}]`,
      ],
      ['AUTHORIZATIONS', ({ authorizations }) => authorizations.map((each) => escapeBytes(each)).join(',')],
      ['TABLET', ({ tablet }) => describeExtent(tablet)],
      ['SCAN ID', ({ id }) => id],
      ...ITERATOR_COLUMNS,
    ])
  },
}

const listcompactions: Command = {
  name: 'listcompactions',
  summary: 'list the flushes and compactions that are running',
  flags: [SERVER, NO_PAGINATION],
  async run(context) {
    const { args, db, signal } = context
    await show(context, await db.servers.compactions({ server: args.text(SERVER), signal }), [
      ['TABLET SERVER', ({ server }) => server],
      ['AGE', ({ ageMs }) => `${ageMs}ms`],
      ['TYPE', ({ type }) => type.toUpperCase()],
      ['REASON', ({ reason }) => reason.toUpperCase()],
      ['CELLS', ({ cells }) => cells],
      ['TABLE', ({ table }) => table],
      ['TABLET', ({ tablet }) => describeExtent(tablet)],
      ['INPUT', ({ inputs }) => inputs.length],
      ['OUTPUT', ({ output }) => output],
      ...ITERATOR_COLUMNS,
    ])
  },
}

const ping: Command = {
  name: 'ping',
  summary: 'check that the tablet servers answer',
  flags: [SERVER, NO_PAGINATION],
  async run({ args, db, out, signal }) {
    const only = args.text(SERVER)
    const names = only === undefined ? (await db.servers.list({ signal })).map(({ name }) => name).sort() : [only]
    const answers = await Promise.all(
      names.map(async (server) => ({
        server,
        error: await db.servers.ping(server, { signal }).then(() => undefined, messageOf),
      })),
    )
    throwIfAborted(signal)
    await out.results(
      answers.map(({ server, error }) => (error === undefined ? `${server} OK` : `${server} ERROR ${error}`)),
      answers,
    )
    const silent = answers.filter(({ error }) => error !== undefined).length
    if (silent > 0) throw new MoraineError('UNAVAILABLE', `${silent} of ${answers.length} servers did not answer`)
  },
}

export const ACTIVITY_COMMANDS: readonly Command[] = [listscans, listcompactions, ping]
