// How much JetStream lets the journal store.
import type { AccountLimits, JetStreamAccountStats, JetStreamUsageAccountLimits } from 'nats'
import { ignore } from '../../base/async.js'
import { hasCode, MoraineError } from '../../base/errors.js'
import type { JournalSpace } from '../ports.js'
import { callApi, isJetStreamError, isOutOfRoom, STREAM_NAME_IN_USE } from './jetstream.js'
import type { NatsLink } from './link.js'

export const LOG_BYTES_MIN: number = 1024 * 1024
/** Four times the default of `tserver.walog.max.size`, which a stalled tablet may keep. */
const LOG_BYTES_USUAL: number = 1024 * 1024 * 1024
/** A server needs a new log while its old one is recovered, so a size of our own choice leaves room for many. */
const LOGS_IN_ACCOUNT = 16
/** A server that has this much counts as having no limit. */
const AMPLE_BYTES = 16e9
const PROBE_STEP = 0.9
const PROBE_AGAIN_MS = { first: 5000, later: 60_000 } as const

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
  /** The last two. Another process's probe can make one too low, but none can be too high. */
  #serverLimits: readonly number[] = []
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
    const { clock } = this.#link.ports
    if (clock.monotonic() >= this.#probeAt) {
      this.#probeAt = clock.monotonic() + PROBE_AGAIN_MS[this.#serverLimits.length === 0 ? 'first' : 'later']
      // A cluster grants what is free, and a single server what is not set aside.
      const found = (await this.#probe()) + (this.#link.server.cluster ? unreservedBytes : 0)
      this.#serverLimits = [...this.#serverLimits.slice(-1), found]
    }
    return {
      limitBytes: this.#serverLimits.length === 0 ? limitBytes : Math.max(...this.#serverLimits),
      usedBytes: unreservedBytes,
    }
  }

  async #probe(): Promise<number> {
    const name = this.#probeName
    try {
      for (let bytes = AMPLE_BYTES; bytes > LOG_BYTES_MIN; bytes = Math.floor(bytes * PROBE_STEP)) {
        try {
          const config = { name, storage: 'file', max_bytes: bytes, num_replicas: this.#replicas }
          await callApi(this.#link, `STREAM.CREATE.${name}`, config)
          return bytes === AMPLE_BYTES ? Number.POSITIVE_INFINITY : bytes
        } catch (error) {
          if (isJetStreamError(error, STREAM_NAME_IN_USE))
            throw new MoraineError('BUSY', 'Another process is measuring JetStream')
          // An account may be allowed the streams of its logs and no others.
          if (hasCode(error, 'MISCONFIGURED')) return Number.POSITIVE_INFINITY
          if (!isOutOfRoom(error)) throw error
        }
      }
      return LOG_BYTES_MIN
    } finally {
      // This also removes one that a crash has left.
      await callApi(this.#link, `STREAM.DELETE.${name}`).catch(ignore)
    }
  }
}
