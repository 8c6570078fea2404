import { rename, rm } from 'node:fs/promises'
import { dirname } from 'node:path'
import { ignore } from '../../base/async.js'
import type { CoordinatorState } from '../coordinator-state.js'
import type { Commit } from '../ports.js'
import { damaged, syncDirectory } from './disk.js'
import { RecordFile } from './record-file.js'

export interface Change {
  readonly revision: number
  readonly commit: Commit
}

interface StoredChange {
  readonly revision: number
  readonly puts: ReadonlyArray<readonly [key: string, base64: string]>
  readonly deletes: readonly string[]
}

/** A coordinator's state on disk: a snapshot, then one record per group of commits. Await each call before the next. */
export class CoordinatorLog {
  readonly #path: string
  readonly #state: CoordinatorState
  readonly #slackBytes: number
  #file: RecordFile
  #compactAtBytes: number

  private constructor(path: string, state: CoordinatorState, slackBytes: number, file: RecordFile, baseBytes: number) {
    this.#path = path
    this.#state = state
    this.#slackBytes = slackBytes
    this.#file = file
    this.#compactAtBytes = 2 * baseBytes + slackBytes
  }

  static format(path: string): Promise<void> {
    return RecordFile.write(path, 'MRNC', [encode([])])
  }

  /** Replays the log into `state`. It is rewritten on growing to twice its snapshot plus `slackBytes`. */
  static async open(path: string, state: CoordinatorState, slackBytes: number): Promise<CoordinatorLog> {
    // A killed process may have renamed a compacted log into place without syncing the name.
    await Promise.all([syncDirectory(dirname(path)), rm(draftOf(path), { force: true })])
    let snapshotBytes = 0
    const file = await RecordFile.open(path, 'MRNC', 1, (records) => {
      if (!records[0]) throw damaged(path, 'its snapshot is cut short')
      snapshotBytes = records[0].length
      for (const { commit, revision } of records.flatMap(decode)) state.apply(commit, revision)
    })
    return new CoordinatorLog(path, state, slackBytes, file, snapshotBytes)
  }

  async append(changes: readonly Change[]): Promise<void> {
    await this.#file.append(encode(changes))
  }

  /** Call it when the state has every change appended. If there is no room to compact, the old log carries on. */
  async compactIfDue(): Promise<void> {
    if (this.#file.sizeBytes < this.#compactAtBytes) return
    const draft = draftOf(this.#path)
    try {
      await RecordFile.write(draft, 'MRNC', [encode(this.#snapshot())])
      await rename(draft, this.#path)
    } catch {
      this.#compactAtBytes = this.#file.sizeBytes + this.#slackBytes
      return rm(draft, { force: true }).catch(ignore)
    }
    const replaced = this.#file
    try {
      await syncDirectory(dirname(this.#path))
      this.#file = await RecordFile.open(this.#path, 'MRNC', 1)
      this.#compactAtBytes = 2 * this.#file.sizeBytes + this.#slackBytes
    } catch (error) {
      replaced.fail(error)
    }
    await replaced.close()
  }

  checkSound(): void {
    this.#file.checkSound()
  }

  close(): Promise<void> {
    return this.#file.close()
  }

  #snapshot(): Change[] {
    const entries = this.#state.unleased().map((entry) => ({ revision: entry.revision, commit: { puts: [entry] } }))
    return [...entries, { revision: this.#state.revision, commit: {} }]
  }
}

function draftOf(path: string): string {
  return `${path}.new`
}

/** Every lease has ended by the time that the log is read, so a put under one is stored as a delete. */
function encode(changes: readonly Change[]): Buffer {
  const stored = changes.map(({ revision, commit: { puts = [], deletes = [] } }): StoredChange => {
    return {
      revision,
      puts: puts.filter((put) => put.lease === undefined).map((put) => [put.key, put.value.toString('base64')]),
      deletes: [...deletes, ...puts.filter((put) => put.lease !== undefined).map((put) => put.key)],
    }
  })
  return Buffer.from(JSON.stringify(stored))
}

function decode(record: Buffer): Change[] {
  return (JSON.parse(record.toString()) as StoredChange[]).map(({ revision, puts, deletes }) => ({
    revision,
    commit: { puts: puts.map(([key, base64]) => ({ key, value: Buffer.from(base64, 'base64') })), deletes },
  }))
}
