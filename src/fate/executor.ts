import type { Actor } from 'xstate'
import { type Deferred, deferred, ignore, Limiter } from '../base/async.js'
import { type Failure, toFailure } from '../base/codec.js'
import { chunksOf } from '../base/collections.js'
import { invalidArgument, isTransient, MoraineError, throwIfAborted } from '../base/errors.js'
import { startActor } from '../platform/actor-runtime.js'
import { bound } from '../platform/bound.js'
import { COMMIT_OPERATIONS_MAX, type Condition } from '../platform/ports.js'
import { within } from '../platform/time.js'
import type { TransactionInfo } from '../protocol/fate-calls.js'
import type { OperationStatus, Submission } from '../protocol/master-calls.js'
import { SERVER_WAIT_MS } from '../protocol/rpc.js'
import type { Caller } from '../security/caller.js'
import { OPERATION_RULES } from '../security/operation-rules.js'
import { administrator, enforce } from '../security/rule.js'
import { describeTransaction, interrupt } from './administration.js'
import { transactionMachine } from './machine.js'
import { type FateEnvironment, type Prepared, waitingFor } from './operation.js'
import { operationNamed, revokes } from './operations/index.js'
import { FateStore, type Head, readHead, readOpenTransactions } from './store.js'
import { conflict, type Transaction } from './transaction.js'

/** The simulation knows this answer by its words. */
export const FORGOTTEN_OPERATION = 'The master no longer remembers the operation'

const SUBMISSIONS_WAITING_MAX = bound('submissions waiting', 256, 1)
const INHERITED_OUTCOMES_MAX = 1000
/** What each user may have open beyond `master.fate.open.max`. */
const RESERVED_REVOCATIONS = 8

interface Running {
  readonly actor: Actor<typeof transactionMachine>
  readonly finished: Deferred<void>
}

function contextOf({ actor }: Running): ReturnType<Running['actor']['getSnapshot']>['context'] {
  return actor.getSnapshot().context
}

/**
 * Runs every open transaction as an actor. Locks are stored nowhere: a transaction holds its locks once no earlier
 * open one conflicts with it, which every master works out the same.
 */
export class FateExecutor {
  readonly #environment: FateEnvironment
  readonly #store: FateStore
  readonly #signal: AbortSignal
  readonly #onCrash: (error: unknown) => void
  readonly #atHead = new Limiter(1)
  /** In the order of submission. */
  readonly #running = new Map<string, Running>()
  /** Undefined when a submission may have landed unseen. */
  #head: Head | undefined
  /** When this master first saw each outcome, by its monotonic clock. */
  #seenAt: ReadonlyMap<string, number> | undefined

  constructor(
    environment: FateEnvironment,
    masterLock: Condition,
    signal: AbortSignal,
    onCrash: (error: unknown) => void,
  ) {
    this.#environment = environment
    this.#store = new FateStore(environment.ports.coordinator, masterLock)
    this.#signal = signal
    this.#onCrash = onCrash
    signal.addEventListener('abort', () => this.#halt(), { once: true })
  }

  get open(): Transaction[] {
    return [...this.#running.values()].map((running) => contextOf(running).transaction)
  }

  /** Takes up the transactions of earlier masters, and any whose submission landed after its reply was given up on. */
  async resume(): Promise<void> {
    await this.#withHead(async (head) => {
      if ((await readHead(this.#environment.ports.coordinator)).revision !== head.revision) await this.#reload()
    })
  }

  epoch(): Promise<number> {
    return this.#withHead(async (head) => head.sequence + 1)
  }

  /** Goes by how long this master has seen each outcome, so no wall clock can make it forget one early. */
  async forgetOldOutcomes(): Promise<void> {
    const { catalog, ports } = this.#environment
    const outcomes = await this.#store.outcomes()
    const now = ports.clock.monotonic()
    const keptFrom = now - catalog.current.configuration.get('instance.retry.window')
    // A store that never runs for a whole window would otherwise keep them all.
    const surplus = this.#seenAt ? 0 : outcomes.length - INHERITED_OUTCOMES_MAX
    const seenAt = new Map(outcomes.map(({ key }) => [key, this.#seenAt?.get(key) ?? now]))
    this.#seenAt = seenAt
    const old = outcomes.filter(({ key }, at) => at < surplus || seenAt.get(key)! < keptFrom)
    for (const some of chunksOf(old, COMMIT_OPERATIONS_MAX - 8)) {
      await this.#withHead(async (head) => {
        this.#head = await this.#store.forget(head, some)
      })
    }
  }

  async submit(submission: Submission, caller: Caller): Promise<OperationStatus> {
    if (this.#atHead.waiting >= SUBMISSIONS_WAITING_MAX(this.#environment.ports))
      throw new MoraineError('BUSY', 'The master has too many operations to record')
    await this.#withHead(async (head) => {
      if (this.#running.has(submission.id) || (await this.#store.outcome(submission.id))) return
      await this.#record(head, submission, caller)
    })
    return this.status(submission.id, caller, 0)
  }

  async status(id: string, caller: Caller, waitMs: number = SERVER_WAIT_MS): Promise<OperationStatus> {
    if (!this.#running.has(id)) await this.resume()
    const running = this.#find(id)
    if (!running) {
      const outcome = await this.#store.outcome(id)
      if (outcome && outcome.userId !== caller.id) administrator(caller)
      if (outcome) return ended(outcome.error)
      throw new MoraineError('OUTCOME_UNKNOWN', `${FORGOTTEN_OPERATION} ${id}`)
    }
    if (contextOf(running).transaction.userId !== caller.id) administrator(caller)
    if (waitMs > 0) await within(this.#environment.ports.clock, waitMs, running.finished.promise, ignore)
    const snapshot = running.actor.getSnapshot()
    const { transaction, operation, obstacle } = snapshot.context
    if (snapshot.status === 'done') return ended(transaction.error)
    if (obstacle && !isTransient(obstacle)) {
      throw new MoraineError(
        obstacle.code,
        `The operation is held up, and will go on once this is mended: ${obstacle.message}`,
      )
    }
    const step = snapshot.matches('waitingForLocks') ? 'waiting for locks' : operation.steps[transaction.step]?.name
    return { state: 'running', step: step ?? 'finishing' }
  }

  describe(): TransactionInfo[] {
    const { open } = this
    const now = this.#environment.ports.clock.now()
    return [...this.#running.values()].map(({ actor }) => describeTransaction(actor, open, now))
  }

  /** Fails with a transient error until the transaction has ended, so the next master is asked if this one dies. */
  async end(id: string, how: 'fail' | 'delete'): Promise<void> {
    await this.resume()
    const running = this.#find(id)
    if (running) interrupt(running.actor, how)
    else if (!(await this.#store.outcome(id))) throw new MoraineError('NOT_FOUND', `There is no transaction ${id}`)
    if (running) await within(this.#environment.ports.clock, SERVER_WAIT_MS, running.finished.promise, ignore)
    const outcome = await this.#store.outcome(id)
    if (!outcome) throw waitingFor(`the transaction ${id} to end`)
    if (!outcome.error) throw invalidArgument(`The transaction ${id} has already succeeded`)
  }

  async #record(
    head: Head,
    { id, epoch, startedAt, operation: name, arguments: json }: Submission,
    caller: Caller,
  ): Promise<void> {
    const { name: user, id: userId } = caller
    const catalog = await this.#environment.catalog.read()
    const submittedAt = Math.floor(this.#environment.ports.clock.now())
    requireNeverRun({ epoch, startedAt }, head, submittedAt, catalog.configuration.get('instance.retry.window'))
    if (this.#running.size >= catalog.configuration.get('master.fate.open.max') && !this.#hasReserve(name, userId)) {
      throw new MoraineError('BUSY', 'The master has too many operations under way')
    }
    let prepared: Prepared
    try {
      const operation = operationNamed(name)
      const args = operation.contract.arguments.decode(json)
      // Only here, and by the catalog that resolves its names: a resend gets the first answer, whatever has changed.
      const submitter = caller.at(catalog)
      enforce(OPERATION_RULES, name, submitter, args)
      prepared = operation.prepare(args, catalog, submitter)
    } catch (error) {
      this.#head = await this.#store.refuse(head, id, {
        userId,
        epoch,
        startedAt,
        error: toFailure(error),
      })
      return
    }
    const { locks, notes = {} } = prepared
    const sequence = head.sequence + 1
    const event = {
      type: 'submitted',
      id,
      sequence,
      operation: name,
      arguments: json,
      user,
      userId,
      epoch,
      startedAt,
      submittedAt,
      locks,
      notes,
    } as const
    const submitted = await this.#store.submit(head, event)
    this.#head = submitted.head
    this.#start(submitted.transaction)
    this.#grantLocks()
  }

  /** A master that has stopped runs none, which must not pass for the end of this one. */
  #find(id: string): Running | undefined {
    if (this.#signal.aborted) throw new MoraineError('NOT_SERVING', 'The master has stopped')
    return this.#running.get(id)
  }

  #hasReserve(operation: string, userId: number): boolean {
    if (!revokes(operation)) return false
    return this.open.filter((each) => each.userId === userId && revokes(each.operation)).length < RESERVED_REVOCATIONS
  }

  #withHead<T>(work: (head: Head) => Promise<T>): Promise<T> {
    return this.#atHead.run(async () => {
      try {
        return await work(this.#head ?? (await this.#reload()))
      } catch (error) {
        this.#head = undefined
        throw error
      }
    })
  }

  async #reload(): Promise<Head> {
    const { coordinator } = this.#environment.ports
    // One that finishes during the read would otherwise be started again.
    const known = new Set(this.#running.keys())
    const head = await readHead(coordinator)
    for (const transaction of await readOpenTransactions(coordinator)) {
      if (known.has(transaction.id)) continue
      this.#environment.ports.telemetry.probe('transaction resumed')
      this.#start(transaction)
    }
    this.#grantLocks()
    this.#head = head
    return head
  }

  #start(transaction: Transaction): void {
    throwIfAborted(this.#signal)
    const operation = operationNamed(transaction.operation)
    const finished = deferred()
    const onDone = (): void => {
      // Stopping an actor completes it too.
      if (this.#signal.aborted) return
      this.#running.delete(transaction.id)
      finished.resolve()
      this.#grantLocks()
    }
    const input = { environment: this.#environment, store: this.#store, operation, transaction }
    const actor = startActor(this.#environment.ports.clock, transactionMachine, input, {
      onError: this.#onCrash,
      onDone,
    })
    for (const other of this.#running.values()) {
      const earlier = contextOf(other).transaction
      const reason = operation.supersedes?.(transaction, earlier)
      if (reason) other.actor.send({ type: 'cancel', reason })
    }
    this.#running.set(transaction.id, { actor, finished })
  }

  #grantLocks(): void {
    const earlier: Transaction[] = []
    for (const running of [...this.#running.values()]) {
      const { transaction } = contextOf(running)
      const waiting = running.actor.getSnapshot().matches('waitingForLocks')
      if (waiting && !earlier.some((other) => conflict(transaction, other)))
        running.actor.send({ type: 'locksGranted' })
      earlier.push(transaction)
    }
  }

  #halt(): void {
    const running = [...this.#running.values()]
    this.#running.clear()
    for (const { actor } of running) actor.stop()
  }
}

/** For a submission that has neither a transaction nor an outcome. `now` is the master's wall clock. */
function requireNeverRun(
  { epoch, startedAt = 0 }: Pick<Submission, 'epoch' | 'startedAt'>,
  head: Head,
  now: number,
  windowMs: number,
): void {
  const forgotten = 'The master no longer remembers operations this old, so it cannot tell whether it has run this one'
  if (epoch !== undefined) {
    if (epoch <= (head.epochHorizon ?? 0)) throw new MoraineError('OUTCOME_UNKNOWN', forgotten)
    // Once forgotten, it would raise the horizon above the epochs that the master gives out.
    if (epoch > head.sequence + 1)
      throw invalidArgument('No master of this instance gave out the epoch of the operation')
    return
  }
  // A client of release 0.1.0 knows no epochs.
  if (startedAt <= head.horizon)
    throw new MoraineError('OUTCOME_UNKNOWN', `${forgotten}. Check the client's clock, or upgrade it.`)
  if (startedAt - now > windowMs / 2) {
    const seconds = Math.round((startedAt - now) / 1000)
    throw new MoraineError(
      'CLOCK_SKEW',
      `The client's clock is ${seconds} s ahead of the master's. Upgrade the client.`,
    )
  }
}

function ended(error: Failure | undefined): OperationStatus {
  return error ? { state: 'failed', error } : { state: 'succeeded' }
}
