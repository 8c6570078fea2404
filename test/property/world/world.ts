import { type Deferred, deferred } from '../../../src/base/async.js'
import { hashBytes } from '../../../src/data/bytes.js'
import { MemoryCoordinator } from '../../../src/platform/memory/coordinator.js'
import { MemoryJournal } from '../../../src/platform/memory/journal.js'
import { VirtualClock } from '../../../src/platform/memory/virtual-clock.js'
import { MemoryVolume } from '../../../src/platform/memory/volume.js'
import { sleep } from '../../../src/platform/time.js'
import { Ledger } from '../checks/ledger.js'
import { type Call, type Fault, summary } from './call.js'
import { type Harm, isOutage } from './excuses.js'
import { JournalLimit } from './journal-limit.js'
import { Mount } from './mount.js'
import { Network } from './network.js'
import type { SimProcess } from './process.js'
import { SeededRandom } from './random.js'

export const STORES = ['coordinator', 'journal', 'volume'] as const
const NO_FAULT: Fault = {}

/** A broken promise of the system. `check` stays the same while a failure shrinks. */
export class Violation extends Error {
  readonly check: string
  readonly detail: string

  constructor(check: string, detail: string) {
    super(`${check}: ${detail}`)
    this.check = check
    this.detail = detail
  }
}

/** Sees every call. The first rule to give a fault decides. */
export type Rule = (call: Call) => Fault | undefined

export interface WorldOptions {
  readonly seed: number
  readonly recordBytesMax?: number
  /** The shortest wait that a process can time. A coarse one saves most of the quick retries, and so of the work. */
  readonly tickMs?: number
  readonly trace?: string[] | undefined
  /** Default true. The check takes the square of a table's tablets, at every write of a row. */
  readonly checksCoverage?: boolean
  /** The chance that a fixed bound is tiny in this run, or the names of those that are. */
  readonly shrunk?: number | readonly string[]
}

/** Everything outside the processes: time, chance, the stores and the network. */
export class World {
  readonly clock = new VirtualClock()
  readonly random: SeededRandom
  /** Lets a scenario count password hashes, and slow them. */
  beforeHash: (() => Promise<void>) | undefined
  readonly coordinator = new MemoryCoordinator(this.clock)
  readonly journal: MemoryJournal
  readonly volume = new MemoryVolume()
  readonly mount = new Mount(this.volume)
  readonly journalLimit: JournalLimit
  /** The instance that each log is marked with. */
  readonly logOwners = new Map<string, string>()
  readonly network = new Network(this)
  readonly ledger: Ledger
  readonly tickMs: number
  readonly rules = new Set<Rule>()
  readonly probes = new Map<string, number>()
  readonly trace: string[] | undefined
  /** The stores that refuse to take more. */
  readonly full = new Set<'journal' | 'volume'>()
  /** For each log, the position before which it has been allowed to drop its records. */
  readonly trims = new Map<string, number>()
  /** The ids of the tables whose directories take no more files. */
  readonly fullTables = new Set<string>()
  /** The files of each tablet server's disk cache, by its name. */
  readonly disks = new Map<string, Map<string, Buffer>>()
  /** The kinds of fault that have struck so far. */
  readonly harms = new Set<Harm>()
  /** The share of watch events and broadcasts that get lost. */
  hintLoss = 0
  /** The process whose code is running. */
  running: SimProcess | undefined
  /** When the last delayed message arrives. */
  lastArrivalAt = 0
  readonly #cuts = new Set<{ readonly from: string; readonly to: string }>()
  readonly #violation: Deferred<never> = deferred()
  readonly #seed: number
  readonly #shrunk: number | readonly string[]
  readonly #bounds = new Map<string, boolean>()

  constructor({ seed, recordBytesMax, tickMs = 30, trace, checksCoverage = true, shrunk = 0 }: WorldOptions) {
    this.#seed = seed
    this.#shrunk = shrunk
    this.random = new SeededRandom(seed)
    this.journal = new MemoryJournal(recordBytesMax === undefined ? {} : { recordBytesMax })
    this.journalLimit = new JournalLimit(this.journal)
    this.ledger = new Ledger(this, checksCoverage)
    this.tickMs = tickMs
    this.trace = trace
  }

  /** Rejects at the first violation. */
  get violated(): Promise<never> {
    return this.#violation.promise
  }

  violate(check: string, detail: string): void {
    this.note('VIOLATION', `${check}: ${detail}`)
    this.#violation.reject(new Violation(check, detail))
  }

  note(who: string, what: string): void {
    this.trace?.push(`${this.clock.monotonic().toFixed(3).padStart(10)} ${who} ${what}`)
  }

  probe(name: string): void {
    this.probes.set(name, (this.probes.get(name) ?? 0) + 1)
  }

  /** The answer follows from the seed and the name alone, so all processes agree, and a new bound shifts no other. */
  shrinks(name: string): boolean {
    if (typeof this.#shrunk !== 'number') return this.#shrunk.includes(name)
    if (!this.#bounds.has(name)) {
      const seed = this.#seed ^ hashBytes(Buffer.from(name), 0, name.length)
      this.#bounds.set(name, new SeededRandom(seed).chance(this.#shrunk))
    }
    return this.#bounds.get(name)!
  }

  sleep(durationMs: number): Promise<void> {
    return sleep(this.clock, durationMs)
  }

  judge(call: Call): Fault {
    let fault: Fault | undefined
    for (const rule of this.rules) {
      const verdict = rule(call)
      fault ??= verdict
    }
    if (fault && isOutage(fault)) this.harms.add('outage')
    if (this.trace) {
      const harm = fault ? ` FAULT ${JSON.stringify(fault)}` : ''
      this.note(call.from.name, `asks ${call.to}: ${call.name} ${call.about}${harm} ${summary(call.payload ?? '')}`)
    }
    return fault ?? NO_FAULT
  }

  latencyMs(): number {
    return this.random.between(0.1, 1.5)
  }

  /** Every message takes its own time, so any two can pass each other. */
  travel(extraMs: number | undefined, arrive: () => void): void {
    if (extraMs) this.lastArrivalAt = Math.max(this.lastArrivalAt, this.clock.monotonic() + extraMs)
    this.clock.after(this.latencyMs() + (extraMs ?? 0), arrive)
  }

  /** Sends a watch event or a broadcast. */
  hint(from: string, to: SimProcess, arrive: () => void): void {
    if (this.random.chance(this.hintLoss)) this.probe('hint dropped')
    else if (!this.isCut(from, to.name)) this.travel(0, () => to.run(arrive))
  }

  /** Loses all that goes one way between two parties; `*` is anyone. Gives the function that mends the link. */
  cut(from: string, to: string): () => void {
    const link = { from, to }
    this.note(from, `is cut off from ${to}`)
    this.#cuts.add(link)
    this.harms.add('outage')
    return () => {
      if (this.#cuts.delete(link)) this.note(from, `reaches ${to} again`)
    }
  }

  isCut(from: string, to: string): boolean {
    if (from === to) return false
    for (const cut of this.#cuts) {
      if ((cut.from === from || cut.from === '*') && (cut.to === to || cut.to === '*')) return true
    }
    return false
  }

  isStore(name: string): boolean {
    return (STORES as readonly string[]).includes(name)
  }

  /** No new fault happens. What is delayed still arrives. */
  calm(): void {
    this.rules.clear()
    this.#cuts.clear()
    this.full.clear()
    this.journalLimit.lift()
    this.mount.comeBack()
    this.fullTables.clear()
    this.hintLoss = 0
  }
}
