// One process owns a folder, and the others attach to it. docs/embedded.md says what they see when it goes.
import { resolve } from 'node:path'
import { abortable, type Deferred, deferred, ignore } from '../base/async.js'
import { hasCode, MoraineError } from '../base/errors.js'
import { AttachedBus } from '../platform/local/attached-bus.js'
import { Door } from '../platform/local/door.js'
import { connectToOwner } from '../platform/local/lock.js'
import type { Bus, ClientPorts, RequestOptions } from '../platform/ports.js'
import { retry } from '../platform/retry.js'
import { systemClock, systemRandom } from '../platform/system.js'
import { within } from '../platform/time.js'
import { PUBLIC_PREFIX } from '../protocol/subjects.js'
import { type EmbeddedOptions, type EmbeddedStore, startEmbedded } from './embedded.js'

export interface StoreOptions extends EmbeddedOptions {
  /** How long to wait for an owner that is opening, closing or silent. */
  readonly timeoutMs: number
}

export interface Store {
  readonly ports: ClientPorts
  /** Absent when attached. */
  readonly host?: EmbeddedStore['host']
  /** Rejects once the store is out of reach for good. */
  readonly failed: Promise<unknown>
  close(): Promise<void>
}

interface Tie extends Store {
  /** Resolves when an owner that is no server has gone. */
  readonly vacated?: Promise<void>
}

export async function reachStore(options: StoreOptions): Promise<Store> {
  const { directory, isServer } = options
  if (directory === undefined) return startEmbedded(options)
  if (isServer) return own(options)
  const tie = await ownOrAttach(directory, options)
  return tie.vacated ? new Succession(directory, options, tie) : tie
}

async function own(options: StoreOptions): Promise<Store> {
  const door = new Door()
  const store = await startEmbedded({ ...options, admit: (socket) => door.admit(socket) })
  door.open({ bus: store.ports.bus, subjectPrefix: PUBLIC_PREFIX, isServer: options.isServer })
  store.failed.catch(() => door.close())
  return { ...store, close: () => door.close().then(store.close) }
}

function ownOrAttach(directory: string, options: StoreOptions, signal?: AbortSignal): Promise<Tie> {
  const policy = { timeoutMs: options.timeoutMs, signal, when: (error: unknown) => hasCode(error, 'LOCKED') }
  return retry(systemClock, policy, async () => (await attach(directory, options, signal)) ?? own(options))
}

async function attach(directory: string, options: StoreOptions, signal?: AbortSignal): Promise<Tie | undefined> {
  // Whatever is wrong with the folder, the attempt to own it will name.
  const socket = await connectToOwner(directory).catch(() => undefined)
  if (!socket) return undefined
  const bus = new AttachedBus(socket)
  const { telemetry, timeoutMs, site } = options
  const owner = await within(systemClock, timeoutMs, abortable(bus.greeting, signal), () => undefined).catch(
    (error: unknown) => {
      bus.close()
      throw error
    },
  )
  if (!owner) return void bus.close()
  telemetry.log('info', "Attached to the folder's owner", { directory, pid: owner.pid })
  if (Object.keys(site).length > 0) telemetry.log('warn', "The settings of the folder's owner hold, not those given")
  const ports = { clock: systemClock, random: systemRandom, telemetry, bus, resolvePath: resolve }
  const close = async (): Promise<void> => bus.close()
  if (!owner.isServer) return { ports, close, failed: deferred().promise, vacated: bus.lost }
  const failed = bus.lost.then(() => {
    throw new MoraineError('CLOSED', `The server of the folder ${directory} (process ${owner.pid}) has stopped`)
  })
  return { ports, close, failed }
}

/** When the owner goes, the next request takes the folder over, or attaches to whoever did. To a client it is a fail-over. */
class Succession implements Store {
  readonly ports: ClientPorts
  readonly #directory: string
  readonly #options: StoreOptions
  readonly #failure: Deferred<never> = deferred()
  readonly #lifetime = new AbortController()
  #tie: Tie | undefined
  #search: Promise<Tie> | undefined

  constructor(directory: string, options: StoreOptions, first: Tie) {
    this.#directory = directory
    this.#options = options
    const { serve, publish, subscribe } = first.ports.bus
    const bus: Bus = { serve, publish, subscribe, request: (...request) => this.#request(...request) }
    this.ports = { ...first.ports, bus }
    this.#follow(first)
  }

  get failed(): Promise<unknown> {
    return this.#failure.promise
  }

  async close(): Promise<void> {
    this.#lifetime.abort(new MoraineError('CLOSED', 'The bus is closed'))
    await this.#search?.catch(ignore)
    await this.#tie?.close()
  }

  #follow(tie: Tie): Tie {
    this.#tie = tie
    this.#search = undefined
    tie.failed.catch(this.#failure.reject)
    void tie.vacated?.then(() => {
      this.#tie = undefined
    })
    return tie
  }

  async #request(subject: string, payload: Buffer, options: RequestOptions): Promise<Buffer> {
    const tie =
      this.#tie ??
      (await within(systemClock, options.timeoutMs, abortable(this.#successor(), options.signal), () => {
        throw new MoraineError('NO_RESPONDER', `The folder ${this.#directory} is changing hands`)
      }))
    return tie.ports.bus.request(subject, payload, options)
  }

  #successor(): Promise<Tie> {
    if (!this.#search) {
      this.#search = ownOrAttach(this.#directory, this.#options, this.#lifetime.signal).then((tie) => this.#follow(tie))
      this.#search.catch(this.#failure.reject)
    }
    return this.#search
  }
}
