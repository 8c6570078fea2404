import { LRUCache } from 'lru-cache'
import { abortable } from '../base/async.js'
import { atMost } from '../base/lru.js'
import type { Clock } from '../platform/ports.js'
import { type ServerTime, serverTime } from '../protocol/data-calls.js'
import type { RpcClient } from '../protocol/rpc.js'
import { publicSubject } from '../protocol/subjects.js'

const SERVERS_MAX = 4096

export interface HeardTime extends ServerTime {
  /** When the reply came, by the caller's monotonic clock. */
  readonly heardAt: number
}

/** What a writer has heard of the tablet servers' epochs and running time. */
export class ServerTimes {
  readonly #clock: Clock
  readonly #rpc: RpcClient
  readonly #heard = new LRUCache<string, HeardTime>(atMost(SERVERS_MAX))
  readonly #asking = new Map<string, Promise<HeardTime>>()
  #epoch = 0

  constructor(clock: Clock, rpc: RpcClient) {
    this.#clock = clock
    this.#rpc = rpc
  }

  /** The greatest that any server has given. */
  get epoch(): number {
    return this.#epoch
  }

  reach(epoch: number): void {
    this.#epoch = Math.max(this.#epoch, epoch)
  }

  /** Undefined unless the server's last answer is still good, and no older than `ageMsMax`. */
  recent(server: string, ageMsMax: number): HeardTime | undefined {
    const time = this.#heard.get(server)
    return time && this.#clock.monotonic() - time.heardAt <= Math.min(time.goodForMs, ageMsMax) ? time : undefined
  }

  /** One attempt, which all who ask meanwhile share. */
  ask(server: string, signal: AbortSignal | undefined): Promise<HeardTime> {
    const asking = this.#asking.get(server) ?? this.#ask(server).finally(() => this.#asking.delete(server))
    this.#asking.set(server, asking)
    return abortable(asking, signal)
  }

  forget(server: string): void {
    this.#heard.delete(server)
  }

  async #ask(server: string): Promise<HeardTime> {
    const time = { ...(await this.#rpc.call(publicSubject(server), serverTime, {})), heardAt: this.#clock.monotonic() }
    this.#heard.set(server, time)
    this.reach(time.epoch)
    return time
  }
}
