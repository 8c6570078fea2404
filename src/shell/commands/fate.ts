import type { TransactionInfo } from '../../protocol/fate-calls.js'
import type { Command } from '../command.js'
import { flag, SyntaxMismatch } from '../flags.js'
import { NO_PAGINATION } from './shared-flags.js'

const STATUS = flag('-t --status-type <status,...>', 'print only those in these states, such as IN_PROGRESS')
const SECRET = flag('-s --secret <secret>', 'has no effect: the user needs System.SYSTEM')
const STATUSES: readonly string[] = ['NEW', 'IN_PROGRESS', 'FAILED_IN_PROGRESS', 'FAILED', 'SUCCESSFUL']

function statusOf({ state }: TransactionInfo): string {
  return state === 'undoing' ? 'FAILED_IN_PROGRESS' : 'IN_PROGRESS'
}

function lineOf(transaction: TransactionInfo): string {
  const { id, operation, state, step, ageMs, blockedBy, obstacle } = transaction
  const locks = `[${transaction.locks.map(({ name, exclusive }) => `${exclusive ? 'W' : 'R'}:${name}`).join(', ')}]`
  const [locked, locking] = state === 'waiting' ? ['[]', locks] : [locks, '[]']
  const blocker = blockedBy.join(', ') || obstacle
  return (
    `txid: ${id}  status: ${statusOf(transaction).padEnd(18)}  op: ${operation.padEnd(15)}  ` +
    `locked: ${locked.padEnd(15)} locking: ${locking.padEnd(15)} top: ${step}  age: ${Math.round(ageMs / 1000)}s` +
    (blocker ? `  blocked by: ${blocker}` : '')
  )
}

export const fate: Command = {
  name: 'fate',
  summary: 'print the operations under way, undo one (fail), or stop one where it is (delete)',
  parameters: ['<print|fail|delete>', '[id]...'],
  flags: [STATUS, SECRET, NO_PAGINATION],
  async run({ args, db, out, signal }) {
    const [verb, ...ids] = args.words.map(String)
    if (verb === 'fail' || verb === 'delete') {
      if (ids.length === 0) throw new SyntaxMismatch('Must provide transaction ID')
      for (const id of ids) await db.fate[verb](id, { signal })
      return
    }
    if (verb !== 'print' && verb !== 'list') throw new SyntaxMismatch(`"${verb}" is not print, list, fail or delete`)
    const wanted = args.text(STATUS)?.toUpperCase().split(',') ?? STATUSES
    const unknown = wanted.find((status) => !STATUSES.includes(status))
    if (unknown !== undefined) throw new SyntaxMismatch(`"${unknown}" is not one of ${STATUSES.join(', ')}`)
    const shown = (await db.fate.list({ signal })).filter(
      (each) => wanted.includes(statusOf(each)) && (ids.length === 0 || ids.includes(each.id)),
    )
    await out.results([...shown.map(lineOf), ` ${shown.length} transactions`], shown)
  },
}
