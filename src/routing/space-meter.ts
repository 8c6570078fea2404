import { ignore } from '../base/async.js'
import { sumOf } from '../base/collections.js'
import { MoraineError } from '../base/errors.js'
import type { TableEntry } from '../metadata/catalog.js'
import { changeBytesOf } from '../metadata/change-history.js'
import { listMembers } from '../metadata/members.js'
import { type Account, describeAccount } from '../metadata/quotas.js'
import type { Clock, Coordinator } from '../platform/ports.js'
import { within } from '../platform/time.js'
import { tableSpace } from '../protocol/control-calls.js'
import { askEach } from '../protocol/fan-out.js'
import type { RpcClient } from '../protocol/rpc.js'
import { internalSubject } from '../protocol/subjects.js'
import type { MetadataStore } from './metadata-store.js'

const ANSWER_MS_MAX = 200

type Shares = ReadonlyArray<{ readonly tableId: string; readonly bytes: number }>

export interface Space {
  readonly bytes: number
  /** What servers that did not answer in time held when they last did. */
  readonly assumedBytes: number
}

/**
 * Measures tables for storage quotas. Only its servers know what an online table holds in memory, so they are asked.
 * A tablet that is between two servers goes uncounted for that moment, which errs on the side of the writer.
 */
export class SpaceMeter {
  readonly #ports: { readonly clock: Clock; readonly coordinator: Coordinator }
  readonly #rpc: RpcClient
  readonly #metadata: MetadataStore
  /** Each server's last answer. */
  #answers = new Map<string, Shares>()
  /** An offline table does not change, and any change of state makes a new entry. */
  readonly #offline = new WeakMap<TableEntry, number>()

  constructor(ports: { clock: Clock; coordinator: Coordinator }, rpc: RpcClient, metadata: MetadataStore) {
    this.#ports = ports
    this.#rpc = rpc
    this.#metadata = metadata
  }

  /** Gives a function that adds up the sizes of any of these tables. */
  async measure(tables: readonly TableEntry[]): Promise<(some: readonly TableEntry[]) => Space> {
    const { clock, coordinator } = this.#ports
    const tableIds = tables.filter(({ state }) => state === 'online').map(({ id }) => id)
    const answers = await askEach(await listMembers(coordinator, 'tserver'), async ({ id }) => {
      const asked = this.#rpc.call(internalSubject(id), tableSpace, { tableIds }).catch(ignore)
      return { id, shares: await within(clock, ANSWER_MS_MAX, asked, ignore) }
    })
    this.#answers = new Map(answers.map(({ id, shares }) => [id, shares ?? this.#answers.get(id) ?? []]))
    const known = answers.flatMap(({ shares }) => shares ?? [])
    const assumed = answers.flatMap(({ id, shares }) => (shares ? [] : this.#answers.get(id)!))
    for (const table of tables)
      if (table.state === 'offline') known.push({ tableId: table.id, bytes: await this.#sizeOffline(table) })
    return (some) => {
      const ids = new Set(some.map(({ id }) => id))
      const total = (shares: Shares): number => sumOf(shares, ({ tableId, bytes }) => (ids.has(tableId) ? bytes : 0))
      return { bytes: total(known), assumedBytes: total(assumed) }
    }
  }

  async #sizeOffline(table: TableEntry): Promise<number> {
    const known = this.#offline.get(table)
    if (known !== undefined) return known
    const tablets = await this.#metadata.readTable(table.id)
    const bytes = sumOf(tablets, (tablet) => sumOf(tablet.files, (file) => file.bytes) + changeBytesOf(tablet))
    // A tablet that is still being unloaded has yet to flush.
    if (!tablets.some(({ location }) => location)) this.#offline.set(table, bytes)
    return bytes
  }
}

export function outOfSpace(account: Account, usedBytes: number, addedBytes = 0): MoraineError {
  const more = addedBytes > 0 ? `, this would add ${addedBytes}` : ''
  return new MoraineError(
    'QUOTA_EXCEEDED',
    `${describeAccount(account)} stores ${Math.round(usedBytes)} bytes${more}, and its quota.storage.max is ${account.limits.storage}. ` +
      'Delete tables or ranges of rows, or delete cells and compact, or shorten table.changes.retention where it is set, or have an administrator raise the quota.',
  )
}
