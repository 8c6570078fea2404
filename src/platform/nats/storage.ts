// How much JetStream lets the journal store.
import type { AccountLimits, JetStreamAccountStats, JetStreamUsageAccountLimits } from 'nats'
import { ignore } from '../../base/async.js'
import { hasCode, isTransient, MoraineError } from '../../base/errors.js'
import type { JournalSpace } from '../ports.js'
import {
  callApi,
  isJetStreamError,
  isOutOfRoom,
  STREAM_NAME_IN_USE,
  STREAM_NOT_FOUND,
  unlessAnswered,
} from './jetstream.js'
import type { NatsLink } from './link.js'

export const LOG_BYTES_MIN: number = 1024 * 1024
/** Four times the default of `tserver.walog.max.size`, which a stalled tablet may keep. */
const LOG_BYTES_USUAL: number = 1024 * 1024 * 1024
/** A server needs a new log while its old one is recovered, so a size of our own choice leaves room for many. */
const LOGS_IN_ACCOUNT = 16
/** A server that has this much counts as having no limit. */
const AMPLE_BYTES = 16e9
const PROBE_STEP = 0.9
/** A cluster logs each refusal, so probes are rare once two agree. */
const PROBE_AGAIN_MS = { unsure: 5000, sure: 300_000 } as const
const PROBE_LIFE_MS_MAX = 1500

export interface AccountStorage {
  /** For one replica, as are `usedBytes`. Infinite if the account sets none. */
  readonly limitBytes: number
  readonly usedBytes: number
  /** What streams with a size have set aside. */
  readonly reservedBytes: number
  readonly streams: number
  readonly streamsMax: number
  /** The size to give a log, if the account demands one. */
  readonly requiredLogBytes: number | undefined
}

export async function accountStorage(link: NatsLink, replicas: number): Promise<AccountStorage> {
  const account = await callApi<JetStreamAccountStats>(link, 'INFO')
  const tier = (account.tiers as Record<string, JetStreamUsageAccountLimits> | undefined)?.[`R${replicas}`]
  const { storage, streams, limits, reserved_storage = 0 } = (tier ?? account) as Usage
  // A tier's limit is for one replica, and an account's for all.
  const limitBytes = orUnlimited(limits.max_storage) / (tier ? 1 : replicas)
  const usual = Math.min(LOG_BYTES_USUAL, Math.max(LOG_BYTES_MIN, limitBytes / LOGS_IN_ACCOUNT))
  return {
    limitBytes,
    usedBytes: storage / replicas,
    // An account without limits reports the greatest unsigned number.
    reservedBytes: reserved_storage > Number.MAX_SAFE_INTEGER ? 0 : reserved_storage,
    streams,
    streamsMax: orUnlimited(limits.max_streams),
    requiredLogBytes: limits.max_bytes_required
      ? Math.floor(Math.min(usual, orUnlimited(limits.storage_max_stream_bytes)))
      : undefined,
  }
}

interface Usage {
  readonly storage: number
  readonly streams: number
  readonly reserved_storage?: number
  readonly limits: AccountLimits
}

function orUnlimited(limit: number | undefined): number {
  return limit !== undefined && limit > 0 ? limit : Number.POSITIVE_INFINITY
}

/**
 * A server tells its own limit to the system account alone. But it refuses a stream whose size it cannot set aside, so
 * ever smaller ones are asked for. The first that is granted is removed at once.
 */
export class StorageGauge {
  readonly #link: NatsLink
  readonly #probeName: string
  readonly #replicas: number
  /** The last two, since another process's probe can make one too low. */
  #serverLimits: readonly number[] = []
  /** Since the last probe. */
  #leastUsedBytes: number = Number.POSITIVE_INFINITY
  #blockedSince: number | undefined
  #probeAt: number = Number.NEGATIVE_INFINITY

  constructor(link: NatsLink, instance: string, replicas: number) {
    this.#link = link
    this.#probeName = `moraine-probe~${instance}`
    this.#replicas = replicas
  }

  /** `isSized` says that logs have their room set aside, which a probe would compete for. */
  async measure(isSized: boolean): Promise<Omit<JournalSpace, 'logBytesMax'>> {
    const account = await accountStorage(this.#link, this.#replicas)
    const { limitBytes, usedBytes, reservedBytes, streamsMax, requiredLogBytes } = account
    // Nor may a probe take the last stream that the account allows.
    if (isSized || requiredLogBytes || Number.isFinite(Math.min(limitBytes, streamsMax))) return account
    const unreservedBytes = Math.max(0, usedBytes - reservedBytes)
    this.#leastUsedBytes = Math.min(this.#leastUsedBytes, unreservedBytes)
    if (this.#link.ports.clock.monotonic() >= this.#probeAt) await this.#learnLimit(unreservedBytes)
    return { limitBytes: Math.max(...this.#serverLimits), usedBytes: unreservedBytes }
  }

  /** After a failure it is due again at once, so no measurement goes without an estimate. */
  async #learnLimit(usedBytes: number): Promise<void> {
    const { clock, random } = this.#link.ports
    // A single server grants what is not set aside. A cluster grants what is free, going by reports that may be old.
    const found = (await this.#probe()) + (this.#link.server.cluster ? this.#leastUsedBytes : 0)
    const before = this.#serverLimits.at(-1) ?? 0
    const waitMs = PROBE_AGAIN_MS[Math.min(before, found) * 2 >= Math.max(before, found) ? 'sure' : 'unsure']
    this.#probeAt = clock.monotonic() + waitMs * (0.5 + random.next())
    this.#serverLimits = [...this.#serverLimits.slice(-1), found]
    this.#leastUsedBytes = usedBytes
  }

  async #probe(): Promise<number> {
    const name = this.#probeName
    // What another probe has set aside would be missing from the answer.
    const other = unlessAnswered(STREAM_NOT_FOUND, callApi(this.#link, `STREAM.INFO.${name}`))
    // One that has lost its leader gives no answer.
    if (await other.catch((error: unknown) => isTransient(error))) return this.#giveWay()
    this.#blockedSince = undefined
    for (let bytes = AMPLE_BYTES; bytes > LOG_BYTES_MIN; bytes = Math.floor(bytes * PROBE_STEP)) {
      try {
        const config = { name, storage: 'file', max_bytes: bytes, num_replicas: this.#replicas }
        await callApi(this.#link, `STREAM.CREATE.${name}`, config)
        await this.#removeProbe()
        return bytes === AMPLE_BYTES ? Number.POSITIVE_INFINITY : bytes
      } catch (error) {
        if (isOutOfRoom(error)) continue
        // An account may be allowed the streams of its logs and no others.
        if (hasCode(error, 'MISCONFIGURED')) return Number.POSITIVE_INFINITY
        if (isJetStreamError(error, STREAM_NAME_IN_USE)) return this.#giveWay()
        await this.#removeProbe()
        throw error
      }
    }
    return LOG_BYTES_MIN
  }

  /** To another process's probe, unless that stays so long that a crash must have left it. */
  async #giveWay(): Promise<never> {
    const now = this.#link.ports.clock.monotonic()
    this.#blockedSince ??= now
    if (now - this.#blockedSince > PROBE_LIFE_MS_MAX) await this.#removeProbe()
    throw new MoraineError('BUSY', 'Another process is measuring JetStream')
  }

  async #removeProbe(): Promise<void> {
    this.#blockedSince = undefined
    await callApi(this.#link, `STREAM.DELETE.${this.#probeName}`).catch(ignore)
  }
}
