import { once } from 'node:events'
import { hasCode } from '../../base/errors.js'
import type { Change } from '../../client/changes/change-options.js'
import { bytesJson } from '../../data/content.js'
import { formatJsonlCell } from '../../transfer/jsonl-cell.js'
import { type FlagSpecs, parseCommandLine, UsageError } from '../arguments.js'
import { stopSignal } from '../stop-signal.js'
import { openDatabase, STORE_FLAGS } from '../store-options.js'

const FLAGS = {
  table: { type: 'string', short: 't', value: 'TABLE', help: 'The table' },
  from: { type: 'string', value: 'WHERE', help: 'start (default), now, or a cursor' },
  follow: { type: 'boolean', short: 'f', help: 'Wait for new changes, until interrupted' },
  auths: { type: 'string', short: 's', value: 'A,B', help: "Read with these authorizations (default: all the user's)" },
  ...STORE_FLAGS,
} as const satisfies FlagSpecs

export async function run(argv: readonly string[]): Promise<number> {
  const line = parseCommandLine(argv, {
    usage: 'changes -t TABLE [--from start|now|CURSOR] [--follow] [flags]',
    description:
      'Writes the changes of a table to standard output as JSON Lines. The table needs the setting table.changes.retention.',
    flags: FLAGS,
    examples: ['moraine changes -t people', 'moraine changes -t people --from now --follow'],
  })
  if (!line) return 0
  const { table, from = 'start', follow = false, auths } = line.values
  if (!table) throw new UsageError('Name the table with -t.')
  const authorizations = auths?.split(',').filter((name) => name !== '')
  const db = await openDatabase(line.values)
  const signal = stopSignal()
  try {
    for await (const change of db.changes(table, { from, follow, authorizations, signal })) {
      if (!process.stdout.write(`${formatChange(change)}\n`)) await once(process.stdout, 'drain')
    }
  } catch (error) {
    // To be interrupted is how a follower ends.
    if (!(follow && signal.aborted && hasCode(error, 'ABORTED'))) throw error
  } finally {
    await db.close()
  }
  return 0
}

/** Each cell is spelt as a line of a dump is. A range runs from `start` up to but not including `end`. */
function formatChange(change: Change): string {
  const { kind, cursor } = change
  if (change.kind === 'mutation') {
    const cells = change.cells.map((cell) => formatJsonlCell(cell, { withDeleted: true })).join(',')
    return `{"kind":"mutation","row":${JSON.stringify(bytesJson(change.row))},"cells":[${cells}],"cursor":"${cursor}"}`
  }
  const [start, end] = [change.range.start, change.range.end].map((key) => key && bytesJson(key.row))
  return JSON.stringify({ kind, start, end, cursor })
}
