// What an operator can see of a running transaction, and do to it.
import type { Actor } from 'xstate'
import { invalidArgument, MoraineError } from '../base/errors.js'
import type { TransactionInfo } from '../protocol/fate-calls.js'
import { canAbandon, canCancel, type transactionMachine } from './machine.js'
import { conflict, type Transaction } from './transaction.js'

type TransactionActor = Actor<typeof transactionMachine>

export function describeTransaction(
  actor: TransactionActor,
  open: readonly Transaction[],
  now: number,
): TransactionInfo {
  const snapshot = actor.getSnapshot()
  const { transaction, operation, obstacle } = snapshot.context
  const { id, user, locks, sequence, step, error, abandoned } = transaction
  const waiting = snapshot.matches('waitingForLocks')
  const rivals = waiting ? open.filter((other) => other.sequence < sequence && conflict(transaction, other)) : []
  const underWay = error ? 'undoing' : 'running'
  return {
    id,
    operation: transaction.operation,
    user,
    state: waiting ? 'waiting' : underWay,
    step: abandoned ? 'release the tablets' : (operation.steps[step]?.name ?? 'finishing'),
    ageMs: Math.max(0, Math.floor(now - transaction.submittedAt)),
    locks,
    blockedBy: rivals.map((other) => other.id),
    obstacle: obstacle?.message,
  }
}

/** Starts to end the transaction, or says why it cannot be ended in that way. It may be repeated. */
export function interrupt(actor: TransactionActor, how: 'fail' | 'delete'): void {
  const snapshot = actor.getSnapshot()
  const { context } = snapshot
  const { id, error, abandoned } = context.transaction
  if (abandoned || (error && how === 'fail')) return
  const reason = new MoraineError('ABORTED', `An operator ${how === 'fail' ? 'failed' : 'deleted'} the operation`)
  if (snapshot.matches('waitingForLocks')) actor.send({ type: 'withdraw', reason })
  else if (how === 'fail' && canCancel(context)) actor.send({ type: 'cancel', reason })
  else if (how === 'delete' && canAbandon(context)) actor.send({ type: 'abandon', reason })
  else {
    const advice = canAbandon(context) ? 'Let it finish, or delete it to stop it where it is' : 'It can only finish'
    throw invalidArgument(`The transaction ${id} is past its point of no return. ${advice}.`)
  }
}
