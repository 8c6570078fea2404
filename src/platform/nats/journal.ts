import type { PubAck, StreamInfo, StreamState } from 'nats'
import { ignore, Limiter } from '../../base/async.js'
import { hasCode, isRefusal, isTransient, MoraineError } from '../../base/errors.js'
import { checkLogName, checkRecord, logNotFound } from '../checks.js'
import { checkInstanceName, misconfigured, type NatsSettings } from '../cluster/settings.js'
import type { AdapterPorts } from '../cluster/system-ports.js'
import type { Journal, JournalRecord, JournalService, JournalSpace } from '../ports.js'
import { retry } from '../retry.js'
import { sleep } from '../time.js'
import {
  asOutage,
  callApi,
  checkJetStream,
  isFromLeader,
  isJetStreamError,
  isOutOfRoom,
  NO_MESSAGE_FOUND,
  publish,
  SIZE_REQUIRED,
  STREAM_NAME_IN_USE,
  STREAM_NOT_FOUND,
  unlessAnswered,
  WRONG_LAST_SEQUENCE,
} from './jetstream.js'
import { type Headers, NatsLink } from './link.js'
import { pullRecords } from './pull.js'
import { askEachReplica, type ReplicatedLog } from './replicas.js'
import { accountStorage, LOG_BYTES_MIN, StorageGauge } from './storage.js'
import { logSubject } from './wire-subjects.js'

export interface JournalSettings extends NatsSettings {
  readonly instance: string
  readonly replicas?: number | undefined
  /** How long a call keeps trying. */
  readonly retryMs?: number
}

/** Outlasts an election, which takes up to 9 s. */
const RETRY_MS = 15_000
/** Even as the largest records in base 64, these stay below the 64 MiB that may be pending for a connection. */
const READS_IN_FLIGHT_MAX = 32
const PULLS_IN_FLIGHT_MAX = 4
/** Fewer are not worth a consumer. */
const PULL_RECORDS_MIN = 32
const ABSENCE_RECHECK_MS = 100
/** A stream's description is this and its owner's id. NATS 2.9 has no other place for it. */
const OWNED_BY = 'A log of the Moraine instance '

/**
 * The journal on JetStream. A log is the stream `moraine~<instance>~<log>` on the subject
 * `moraine.<instance>.~log.<log>`, and a position is a stream sequence. A replicated log's records are fetched by
 * sequence, which only a leader answers; a consumer or a direct get may be served by a follower.
 */
export class NatsJournal implements Journal {
  readonly recordBytesMax: number
  readonly service: JournalService = {
    space: (log) => this.#retry(() => this.#space(log)),
    ownerOf: async (log) => ownerIn(await this.#retry(() => this.#info(log))),
    claim: (log, owner) => this.#retry(() => this.#claim(log, owner)),
    lastPosition: async (log) => (await this.#retry(() => this.#state(log))).last_seq,
    rescue: (log, position) => this.#rescue(log, position),
  }
  readonly #link: NatsLink
  readonly #gauge: StorageGauge
  readonly #logBytesMax: number | undefined
  readonly #instance: string
  readonly #replicas: number
  readonly #retryMs: number
  readonly #reads = new Limiter(READS_IN_FLIGHT_MAX)
  readonly #pulls = new Limiter(PULLS_IN_FLIGHT_MAX)

  static async open(settings: JournalSettings, ports: AdapterPorts): Promise<NatsJournal> {
    checkInstanceName(settings.instance)
    const link = await NatsLink.open(settings, ports)
    try {
      return new NatsJournal(link, settings)
    } catch (error) {
      await link.close()
      throw error
    }
  }

  private constructor(link: NatsLink, { instance, replicas = 1, retryMs = RETRY_MS, logBytesMax }: JournalSettings) {
    if (logBytesMax !== undefined && logBytesMax < LOG_BYTES_MIN)
      throw misconfigured(`instance.nats.log.max.bytes must be 0, or at least ${LOG_BYTES_MIN}`)
    checkJetStream(link, replicas)
    this.recordBytesMax = link.payloadBytesMax
    this.#link = link
    this.#gauge = new StorageGauge(link, instance, replicas)
    this.#logBytesMax = logBytesMax
    this.#instance = instance
    this.#replicas = replicas
    this.#retryMs = retryMs
  }

  async create(log: string, owner?: string): Promise<void> {
    checkLogName(log)
    // The link may have reconnected to another version.
    checkJetStream(this.#link, this.#replicas)
    const name = this.#stream(log)
    const config = {
      name,
      description: owner && OWNED_BY + owner,
      subjects: [this.#subject(log)],
      storage: 'file',
      retention: 'limits',
      discard: 'new',
      deny_delete: true,
      num_replicas: this.#replicas,
    }
    const create = async (bytes: number | undefined): Promise<void> => {
      try {
        const creating = callApi(this.#link, `STREAM.CREATE.${name}`, { ...config, max_bytes: bytes })
        await unlessAnswered(STREAM_NAME_IN_USE, creating)
      } catch (error) {
        // Dead servers' logs keep their room until they are recovered, which takes a server with a log.
        if (bytes && bytes >= 2 * LOG_BYTES_MIN && isOutOfRoom(error)) return create(Math.floor(bytes / 2))
        if (bytes || !isJetStreamError(error, SIZE_REQUIRED)) throw error
        await create((await accountStorage(this.#link, this.#replicas)).requiredLogBytes ?? LOG_BYTES_MIN)
      }
    }
    await this.#retry(() => create(this.#logBytesMax))
  }

  async append(log: string, bytes: Buffer, position?: number): Promise<number | undefined> {
    checkLogName(log)
    checkRecord(log, bytes, this.recordBytesMax)
    if (position !== undefined && position < 1) return undefined
    const ack = await this.#retry(async () => {
      try {
        const sent = publish<PubAck>(this.#link, this.#subject(log), bytes, conditionFor(position))
        return await unlessAnswered(WRONG_LAST_SEQUENCE, sent)
      } catch (error) {
        // A stream without a leader has no responder either.
        if (hasCode(error, 'NO_RESPONDER')) await this.#state(log).catch(rethrowUnlessTransient)
        throw error
      }
    }, isRefusal)
    if (!ack) return undefined
    if (!(ack.seq > 0) || ack.stream !== this.#stream(log)) {
      throw new MoraineError('UNAVAILABLE', `${this.#link.service} gave no position for a record of the log ${log}`)
    }
    if (position !== undefined && ack.seq !== position) {
      throw this.#damaged(log, `a record meant for position ${position} was stored at ${ack.seq}`)
    }
    return ack.seq
  }

  async *read(log: string, from: number): AsyncIterable<JournalRecord> {
    checkLogName(log)
    const { state, config } = await this.#retry(() => this.#info(log))
    const last = state.last_seq
    let position = Math.max(from, state.first_seq, 1)
    if (config.num_replicas === 1 && last - position >= PULL_RECORDS_MIN) {
      for await (const batch of pullRecords(this.#link, this.#pulls, config.name, position, last)) {
        for (const record of batch) yield record
        position += batch.length
      }
    }
    const ahead: Array<Promise<Buffer | undefined>> = []
    for (; position <= last; position++) {
      while (ahead.length < READS_IN_FLIGHT_MAX && position + ahead.length <= last) {
        const fetching = this.#fetch(log, position + ahead.length)
        fetching.catch(ignore)
        ahead.push(fetching)
      }
      const bytes = await this.#orRescued(log, position, ahead.shift()!)
      if (bytes) yield { position, bytes }
      else if (position >= (await this.#retry(() => this.#state(log))).first_seq) {
        // A replica that has lost the end of the log has come to lead since the read began.
        const rescued = await this.#rescue(log, position)
        if (!rescued) throw this.#damaged(log, `it no longer reaches position ${position}`)
        yield { position, bytes: rescued }
      }
    }
  }

  async readAt(log: string, position: number): Promise<Buffer | undefined> {
    checkLogName(log)
    if (position >= 1) return this.#orRescued(log, position, this.#fetch(log, position))
    await this.#retry(() => this.#state(log))
    return undefined
  }

  async trim(log: string, position: number): Promise<void> {
    checkLogName(log)
    await this.#retry(async () => {
      const state = await this.#state(log)
      const seq = Math.min(position, state.last_seq)
      // A purge up to sequence 0 or 1 would empty the stream.
      if (seq > Math.max(1, state.first_seq)) await this.#callStream('PURGE', log, { seq })
    })
  }

  async remove(log: string): Promise<void> {
    checkLogName(log)
    try {
      await this.#retry(() => this.#callStream('DELETE', log))
    } catch (error) {
      if (!hasCode(error, 'NOT_FOUND')) throw error
    }
  }

  list(): Promise<string[]> {
    return this.#retry(() => this.#logs())
  }

  close(): Promise<void> {
    return this.#link.close()
  }

  async #space(log: string): Promise<JournalSpace> {
    const { max_bytes } = (await this.#info(log)).config
    const { limitBytes, usedBytes } = await this.#gauge.measure(max_bytes > 0)
    return { limitBytes, usedBytes, logBytesMax: max_bytes > 0 ? max_bytes : Number.POSITIVE_INFINITY }
  }

  async #claim(log: string, owner: string): Promise<void> {
    const info = await this.#info(log)
    if (ownerIn(info) === undefined)
      await this.#callStream('UPDATE', log, { ...info.config, description: OWNED_BY + owner })
  }

  /** JetStream also says "no message" when its store is closing or unreadable, so that answer is checked. */
  #fetch(log: string, seq: number): Promise<Buffer | undefined> {
    return this.#retry(async () => {
      for (let look = 1; ; look++) {
        const bytes = await this.#get(log, seq)
        if (bytes) return bytes
        const state = await this.#state(log)
        if (seq < state.first_seq || seq > state.last_seq) return undefined
        // The record may have arrived since the first look.
        if (look > 1) throw this.#damaged(log, `the record at position ${seq} is missing`)
      }
    })
  }

  async #get(log: string, seq: number): Promise<Buffer | undefined> {
    const call = this.#reads.run(() => this.#callStream<{ message: { data?: string } }>('MSG.GET', log, { seq }))
    const found = await unlessAnswered(NO_MESSAGE_FOUND, call)
    return found && Buffer.from(found.message.data ?? '', 'base64')
  }

  /** A damaged leader denies records that other replicas have, and so does a deposed one. */
  async #orRescued(log: string, position: number, fetching: Promise<Buffer | undefined>): Promise<Buffer | undefined> {
    try {
      return await fetching
    } catch (error) {
      const rescued = hasCode(error, 'CORRUPT') && (await this.#rescue(log, position))
      if (rescued) return rescued
      throw error
    }
  }

  #rescue(log: string, position: number): Promise<Buffer | undefined> {
    const replicated: ReplicatedLog = {
      name: log,
      info: () => this.#info(log),
      get: (seq) => this.#get(log, seq),
      stepDownFor: (preferred) => {
        this.#link.ports.telemetry.log('warn', 'A replica lacks a record, so another is asked', { log, position })
        return this.#callStream('LEADER.STEPDOWN', log, { placement: { preferred } })
      },
      retry: (attempt) => this.#retry(attempt),
    }
    return askEachReplica(replicated, position)
  }

  async #state(log: string): Promise<StreamState> {
    return (await this.#info(log)).state
  }

  async #info(log: string): Promise<StreamInfo> {
    const info = await this.#callStream<StreamInfo>('INFO', log)
    if (isFromLeader(info)) return info
    throw new MoraineError('UNAVAILABLE', `The log ${log} has no leader on ${this.#link.service}`)
  }

  /** A server that is stopping, or a peer that is starting, denies streams that exist. The list of streams decides. */
  async #callStream<T>(operation: string, log: string, body?: object): Promise<T> {
    try {
      return await callApi<T>(this.#link, `STREAM.${operation}.${this.#stream(log)}`, body)
    } catch (error) {
      if (!isJetStreamError(error, STREAM_NOT_FOUND)) throw error
      await sleep(this.#link.ports.clock, ABSENCE_RECHECK_MS)
      throw (await this.#logs()).includes(log) ? error : logNotFound(log)
    }
  }

  async #logs(): Promise<string[]> {
    const names = new Set<string>()
    for (let offset = 0, expected: number | undefined; offset < (expected ?? 1); ) {
      const page = await callApi<{ total: number; streams: string[] | null }>(this.#link, 'STREAM.NAMES', { offset })
      const streams = page.streams ?? []
      expected ??= page.total
      // Pages go by offset, so a removal between two of them would hide another stream.
      if (page.total !== expected || (streams.length === 0 && offset < expected)) {
        throw new MoraineError('BUSY', `The streams on ${this.#link.service} changed while they were listed`)
      }
      for (const name of streams) names.add(name)
      offset += streams.length
    }
    // This fails if JetStream had begun to shut down, when its list cannot be trusted.
    await callApi(this.#link, 'INFO')
    const prefix = this.#stream('')
    return [...names].filter((name) => name.startsWith(prefix)).map((name) => name.slice(prefix.length))
  }

  async #retry<T>(attempt: () => Promise<T>, when: (error: unknown) => boolean = isTransient): Promise<T> {
    try {
      return await retry(this.#link.ports.clock, { timeoutMs: this.#retryMs, when }, attempt)
    } catch (error) {
      throw asOutage(error)
    }
  }

  #stream(log: string): string {
    return `moraine~${this.#instance}~${log}`
  }

  #subject(log: string): string {
    return logSubject(this.#instance, log)
  }

  #damaged(log: string, how: string): MoraineError {
    return new MoraineError('CORRUPT', `The log ${log} on ${this.#link.service} is damaged: ${how}`)
  }
}

function ownerIn({ config: { description } }: StreamInfo): string | undefined {
  return description?.startsWith(OWNED_BY) ? description.slice(OWNED_BY.length) : undefined
}

function conditionFor(position: number | undefined): Headers | undefined {
  if (position === undefined) return undefined
  const condition = { 'Nats-Expected-Last-Sequence': position - 1 }
  // NATS 2.9 takes an expected stream sequence of 0 for no condition at all.
  return position === 1 ? { ...condition, 'Nats-Expected-Last-Subject-Sequence': 0 } : condition
}

function rethrowUnlessTransient(error: unknown): void {
  if (!isTransient(error)) throw error
}
