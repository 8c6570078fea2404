import { resolve } from 'node:path'
import { type Deferred, deferred, Limiter } from '../../base/async.js'
import { checkCommit } from '../checks.js'
import { CoordinatorState, lastingLease, writtenKeys } from '../coordinator-state.js'
import type { Commit, Coordinator, CoordinatorEntry, Lease, Subscription } from '../ports.js'
import { systemRandom } from '../system.js'
import { type Change, CoordinatorLog } from './coordinator-log.js'
import { diskError } from './disk.js'
import { Gate } from './gate.js'

const SLACK_BYTES: number = 256 * 1024
const GROUP_COMMITS_MAX = 64
const LEASE_ID_BYTES = 12

interface Waiting {
  readonly commit: Commit
  readonly outcome: Deferred<number | undefined>
}

/**
 * A coordinator in one file, which this object alone may use. Its leases live in memory: they end when they are
 * revoked or the process ends, and never on a timer.
 */
export class FolderCoordinator implements Coordinator {
  readonly #path: string
  readonly #state: CoordinatorState
  readonly #log: CoordinatorLog
  readonly #gate = new Gate()
  /** Nothing else changes the state between a group's checks and its effects. */
  readonly #turns = new Limiter(1)
  readonly #waiting: Waiting[] = []

  private constructor(path: string, state: CoordinatorState, log: CoordinatorLog) {
    this.#path = path
    this.#state = state
    this.#log = log
  }

  /** Opens a file that `CoordinatorLog.format` made. */
  static async open(
    file: string,
    { slackBytes = SLACK_BYTES }: { readonly slackBytes?: number } = {},
  ): Promise<FolderCoordinator> {
    const path = resolve(file)
    const state = new CoordinatorState()
    try {
      return new FolderCoordinator(path, state, await CoordinatorLog.open(path, state, slackBytes))
    } catch (error) {
      throw diskError(path, error)
    }
  }

  get(key: string): Promise<CoordinatorEntry | undefined> {
    return this.#run(() => this.#state.get(key))
  }

  list(prefix: string): Promise<CoordinatorEntry[]> {
    return this.#run(() => this.#state.list(prefix))
  }

  commit(commit: Commit): Promise<number | undefined> {
    return this.#run(() => {
      checkCommit(commit)
      if (writtenKeys(commit).length === 0) return this.#state.admits(commit) ? this.#state.revision : undefined
      const outcome = deferred<number | undefined>()
      // The values are copied, so that what is applied is what was logged.
      const puts = commit.puts?.map((put) => ({ ...put, value: Buffer.from(put.value) }))
      this.#waiting.push({ commit: { ...commit, puts }, outcome })
      // Each commit asks for a turn, which finds nothing to do if an earlier turn took the commit along.
      void this.#turns.run(() => this.#commitGroup())
      return outcome.promise
    })
  }

  grantLease(ttlMs: number): Promise<Lease> {
    return this.#run(() => {
      const id = systemRandom.bytes(LEASE_ID_BYTES).toString('hex')
      this.#state.startLease(id)
      return lastingLease(id, ttlMs)
    })
  }

  renewLease(id: string): Promise<boolean> {
    return this.leaseAlive(id)
  }

  leaseAlive(id: string): Promise<boolean> {
    return this.#run(() => this.#state.hasLease(id))
  }

  revokeLease(id: string): Promise<void> {
    return this.#run(() => this.#turns.run(async () => this.#state.endLease(id)))
  }

  watch(prefix: string, onChange: () => void): Subscription {
    return this.#state.watch(prefix, onChange)
  }

  async close(): Promise<void> {
    await this.#gate.close()
    await this.#turns.run(() => this.#log.close())
  }

  /** After a write of unknown outcome even reads fail: they could deny a commit that a reopen then finds. */
  #run<T>(task: () => T | Promise<T>): Promise<T> {
    return this.#gate.run(this.#path, () => {
      this.#log.checkSound()
      return task()
    })
  }

  async #commitGroup(): Promise<void> {
    const group = this.#takeGroup()
    if (group.length === 0) return
    try {
      await this.#log.append(group)
    } catch (error) {
      for (const { outcome } of group) outcome.reject(error)
      return
    }
    for (const { commit, revision, outcome } of group) {
      this.#state.apply(commit, revision)
      outcome.resolve(revision)
    }
    await this.#log.compactIfDue()
  }

  /** Stops before a commit whose conditions depend on the group, which may yet fail to be stored. */
  #takeGroup(): Array<Waiting & Change> {
    const group: Array<Waiting & Change> = []
    const written = new Set<string>()
    while (this.#waiting.length > 0 && group.length < GROUP_COMMITS_MAX) {
      if (this.#waiting[0]!.commit.conditions?.some(({ key }) => written.has(key))) break
      const { commit, outcome } = this.#waiting.shift()!
      try {
        this.#log.checkSound()
        if (this.#state.admits(commit)) {
          group.push({ commit, outcome, revision: this.#state.revision + group.length + 1 })
          for (const key of writtenKeys(commit)) written.add(key)
        } else outcome.resolve(undefined)
      } catch (error) {
        outcome.reject(error)
      }
    }
    return group
  }
}
