// Counts what processes ask of the services, and of the master and the metadata tablets.
import type { Bus, Coordinator, CoordinatorEntry, Journal, ServerPorts } from '../../../src/platform/ports.js'
import type { SimProcess } from './process.js'

export const COUNTERS = [
  'bus requests',
  'bus bytes',
  'coordinator reads',
  'coordinator bytes read',
  'coordinator writes',
  'lease renewals',
  'watch events',
  'journal appends',
  'journal bytes appended',
  'journal bytes read',
  'master requests',
  'rows read by the master',
  'rows read by others',
  'rows written',
] as const
export type Counter = (typeof COUNTERS)[number]
export type Counts = Record<Counter, number>

/** Each metadata row has one such cell, and each update of a row writes the other. */
const ROW_MARK = Buffer.from('~tab~pr')
const UPDATE_MARK = Buffer.from('srvrev')

export interface Reading {
  readonly seconds: number
  readonly total: Counts
  readonly busiestSecond: Counts
}

function counts(of: (counter: Counter) => number): Counts {
  return Object.fromEntries(COUNTERS.map((counter) => [counter, of(counter)])) as Counts
}

function occurrences(bytes: Buffer, mark: Buffer): number {
  let found = 0
  for (let at = bytes.indexOf(mark); at >= 0; at = bytes.indexOf(mark, at + 1)) found++
  return found
}

export class Meter {
  readonly #now: () => number
  #startedAt = 0
  #bySecond = new Map<number, Counts>()

  constructor(now: () => number) {
    this.#now = now
  }

  /** All that happens while `work` runs, whether or not it is the cause. */
  async read(work: () => Promise<unknown>): Promise<Reading> {
    this.#startedAt = this.#now()
    this.#bySecond = new Map()
    await work()
    const each = [...this.#bySecond.values()]
    return {
      seconds: (this.#now() - this.#startedAt) / 1000,
      total: counts((counter) => each.reduce((sum, second) => sum + second[counter], 0)),
      busiestSecond: counts((counter) => Math.max(0, ...each.map((second) => second[counter]))),
    }
  }

  wrap(ports: ServerPorts, { name }: SimProcess): ServerPorts {
    return {
      ...ports,
      bus: this.#bus(ports.bus, name.startsWith('master')),
      coordinator: this.#coordinator(ports.coordinator),
      journal: this.#journal(ports.journal),
    }
  }

  #add(counter: Counter, amount = 1): void {
    const second = Math.floor((this.#now() - this.#startedAt) / 1000)
    const known = this.#bySecond.get(second) ?? counts(() => 0)
    this.#bySecond.set(second, known)
    known[counter] += amount
  }

  #counting<Arguments extends unknown[], Result>(counter: Counter, call: (...args: Arguments) => Result) {
    return (...args: Arguments): Result => {
      this.#add(counter)
      return call(...args)
    }
  }

  #bus(bus: Bus, isMaster: boolean): Bus {
    return {
      ...bus,
      request: async (subject, payload, options) => {
        this.#add('bus requests')
        this.#add('bus bytes', payload.length)
        this.#add('rows written', occurrences(payload, UPDATE_MARK))
        const reply = await bus.request(subject, payload, options)
        this.#add('bus bytes', reply.length)
        this.#add(isMaster ? 'rows read by the master' : 'rows read by others', occurrences(reply, ROW_MARK))
        return reply
      },
      publish: (subject, payload) => {
        this.#add('bus requests')
        this.#add('bus bytes', payload.length)
        bus.publish(subject, payload)
      },
      serve: (subject, handle) => bus.serve(subject, isMaster ? this.#counting('master requests', handle) : handle),
      subscribe: (subject, handle) =>
        bus.subscribe(subject, isMaster ? this.#counting('master requests', handle) : handle),
    }
  }

  #coordinator(coordinator: Coordinator): Coordinator {
    const weigh = <Entry extends CoordinatorEntry | undefined>(entry: Entry): Entry => {
      if (entry) this.#add('coordinator bytes read', entry.key.length + entry.value.length)
      return entry
    }
    return {
      ...coordinator,
      get: this.#counting('coordinator reads', async (key) => weigh(await coordinator.get(key))),
      list: this.#counting('coordinator reads', async (prefix) => (await coordinator.list(prefix)).map(weigh)),
      leaseAlive: this.#counting('coordinator reads', coordinator.leaseAlive),
      commit: this.#counting('coordinator writes', coordinator.commit),
      grantLease: this.#counting('coordinator writes', coordinator.grantLease),
      revokeLease: this.#counting('coordinator writes', coordinator.revokeLease),
      renewLease: this.#counting('lease renewals', coordinator.renewLease),
      watch: (prefix, onChange) => coordinator.watch(prefix, this.#counting('watch events', onChange)),
    }
  }

  #journal(journal: Journal): Journal {
    const weigh = (bytes: Buffer): void => this.#add('journal bytes read', bytes.length)
    return {
      ...journal,
      append: this.#counting('journal appends', (log, bytes, position) => {
        this.#add('journal bytes appended', bytes.length)
        return journal.append(log, bytes, position)
      }),
      async *read(log, from) {
        for await (const record of journal.read(log, from)) {
          weigh(record.bytes)
          yield record
        }
      },
    }
  }
}
