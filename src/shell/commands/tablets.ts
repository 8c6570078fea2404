import { createHash } from 'node:crypto'
import { evenlySpaced } from '../../base/collections.js'
import { count } from '../../config/value-types.js'
import { EMPTY, escapeBytes } from '../../data/bytes.js'
import type { Command } from '../command.js'
import { flag, SyntaxMismatch } from '../flags.js'
import { OUTPUT, PROFILE, profileOf, SPAN, spanOf, TABLE, tableOf, WAIT, waits } from './shared-flags.js'
import { BASE64, SPLITS_FILE, splitsFromFile } from './splits-file.js'
import { TABLE_SET, tableSetOf } from './table-sets.js'

const NO_FLUSH = flag('-nf --noFlush', 'do not flush first')
const CANCEL = flag('--cancel', 'end the compactions that were asked for')
const MAX = flag('-m --max <count>', 'at most this many, evenly spaced')
const VERBOSE = flag('-v --verbose', 'show the range of each tablet')

const flush: Command = {
  name: 'flush',
  summary: "move a table's cells from memory to files",
  parameters: ['[table]...'],
  flags: [...TABLE_SET, ...SPAN, WAIT],
  exclusive: [TABLE_SET],
  async run(context) {
    const { args, db, out, signal } = context
    for (const table of await tableSetOf(context)) {
      out.progress(`Flushing ${table}`)
      await db.tables.flush(table, { ...spanOf(context), wait: waits(context), signal })
      await out.note(`Flush of table ${table} ${args.has(WAIT) ? 'completed.' : 'initiated...'}`)
    }
  },
}

const compact: Command = {
  name: 'compact',
  summary: "rewrite each tablet's files as one, without deleted cells",
  parameters: ['[table]...'],
  flags: [...TABLE_SET, ...SPAN, WAIT, NO_FLUSH, PROFILE, CANCEL],
  exclusive: [TABLE_SET],
  async run(context) {
    const { args, db, out, signal } = context
    const options = { ...spanOf(context), flush: !args.has(NO_FLUSH), iterators: profileOf(context) }
    for (const table of await tableSetOf(context)) {
      if (args.has(CANCEL)) {
        await db.tables.cancelCompactions(table, { signal })
        await out.note(`Compaction canceled for table ${table}`)
        continue
      }
      if (args.has(WAIT)) await out.note('Compacting table ...')
      out.progress(`Compacting ${table}`)
      await db.tables.compact(table, { ...options, wait: waits(context), signal })
      await out.note(`Compaction of table ${table} ${args.has(WAIT) ? 'completed' : 'started'} for given range`)
    }
  },
}

const addSplits: Command = {
  name: 'addsplits',
  summary: 'split a table into tablets that end at these rows',
  parameters: ['[row]...'],
  flags: [TABLE, SPLITS_FILE, BASE64],
  async run(context) {
    const { args, db, signal } = context
    if (args.words.length === 0 && !args.has(SPLITS_FILE)) throw new SyntaxMismatch('No split points specified')
    await db.tables.addSplits(tableOf(context), [...args.words, ...(await splitsFromFile(context))], { signal })
  },
}

const getSplits: Command = {
  name: 'getsplits',
  summary: "list the rows at which a table's tablets end",
  flags: [TABLE, MAX, OUTPUT, BASE64, VERBOSE],
  async run(context) {
    const { args, db, out, signal } = context
    const max = args.value(MAX, count) ?? Number.POSITIVE_INFINITY
    const show = (row: Buffer): string => (args.has(BASE64) ? row.toString('base64') : escapeBytes(row))
    const splits = await db.tables.splits(tableOf(context), { signal })
    if (!args.has(VERBOSE)) {
      const rows = evenlySpaced(splits, max).map(show)
      return out.results(
        rows,
        rows.map((split) => ({ split })),
      )
    }
    const tablets = [...splits, undefined].map((end, at) => ({
      digest: createHash('md5')
        .update(end ?? EMPTY)
        .digest('base64'),
      after: at === 0 ? null : show(splits[at - 1]!),
      through: end ? show(end) : null,
    }))
    const lines = tablets.map(
      ({ digest, after, through }) =>
        `${digest.padEnd(26)} (${after ?? '-inf'}, ${through === null ? '+inf) Default Tablet ' : `${through}]`}`,
    )
    await out.results(lines, tablets)
  },
}

export const TABLET_COMMANDS: readonly Command[] = [flush, compact, addSplits, getSplits]
