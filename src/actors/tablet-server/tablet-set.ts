import { ignore } from '../../base/async.js'
import { MoraineError } from '../../base/errors.js'
import { describeExtent, type Extent, extentKey, type Level, levelOf } from '../../metadata/extent.js'
import type { TabletRecord } from '../../metadata/tablet-record.js'
import { bound } from '../../platform/bound.js'
import { within } from '../../platform/time.js'
import type { TabletHost } from '../../tablet/host.js'
import type { Tablet } from '../../tablet/tablet.js'
import { HostedTablet } from '../tablet/hosted-tablet.js'
import { LoadQueue } from './load-queue.js'

const PROBLEMS_KEPT_MAX = bound('problems of tablets given up', 10_000, 1)
/** A load that takes longer goes on, but no longer keeps another from starting. */
const LOAD_TURN_MS = 5000

/** The tablets of one server. A late copy of an old load request can put a second one beside a live one for a moment. */
export class TabletSet {
  readonly #byAssignment = new Map<string, HostedTablet>()
  readonly #byExtent = new Map<string, HostedTablet[]>()
  /** Why a tablet's supervisor gave up, kept so that callers hear the cause until the master's next try succeeds. */
  readonly #givenUp = new Map<string, HostedTablet>()
  readonly #closedLevels = new Set<Level>()
  readonly #queue = new LoadQueue()
  readonly #host: TabletHost
  readonly #onEnded: (hosted: HostedTablet) => void
  #loading = 0

  constructor(host: TabletHost, onEnded: (hosted: HostedTablet) => void) {
    this.#host = host
    this.#onEnded = onEnded
  }

  get size(): number {
    return this.#byAssignment.size
  }

  all(): HostedTablet[] {
    return [...this.#byAssignment.values()]
  }

  /** Those that have loaded, and are not yet given up. */
  open(): Tablet[] {
    return this.all()
      .filter((hosted) => hosted.is('readable'))
      .map(({ tablet }) => tablet)
  }

  /** Those with a problem, and those given up for one that have not been tried again yet. */
  troubled(): HostedTablet[] {
    const waiting = [...this.#givenUp].flatMap(([key, hosted]) => (this.#byExtent.has(key) ? [] : hosted))
    return [...this.all(), ...waiting].filter(({ problem }) => problem)
  }

  withAssignment(assignment: string): HostedTablet | undefined {
    return this.#byAssignment.get(assignment)
  }

  /** Throws a refusal unless the tablet with exactly this extent is here and its state has the tag. */
  serving(extent: Extent, tag: 'readable' | 'writable'): Tablet {
    const key = extentKey(extent)
    const candidates = this.#byExtent.get(key) ?? []
    const hosted = candidates.find((candidate) => candidate.is(tag)) ?? this.#givenUp.get(key) ?? candidates.at(-1)
    if (candidates.length === 0) this.#hurry(extent.tableId, key)
    if (!hosted) throw new MoraineError('NOT_SERVING', `This server does not have the tablet ${describeExtent(extent)}`)
    hosted.require(tag)
    this.#givenUp.delete(key)
    return hosted.tablet
  }

  stalled(extent: Extent): HostedTablet | undefined {
    return this.#byExtent.get(extentKey(extent))?.find((hosted) => hosted.is('stalled'))
  }

  /** The master gives them to another server once it sees that this one is stopping. */
  forgetQueued(): void {
    this.#queue.clear()
  }

  /** Takes no more tablets of this level: the metadata that loading one needs is about to go. */
  close(level: Level): void {
    this.#closedLevels.add(level)
  }

  load(record: TabletRecord): void {
    if (this.#byAssignment.has(record.location!.assignment)) return
    // Tablets that recover together share one read of the log.
    if (levelOf(record.extent.tableId) !== 'user' || record.logs.length > 0) {
      this.#start(record)
      return
    }
    this.#queue.add(record)
    this.#startQueued()
  }

  /** Stops every tablet where it stands. */
  halt(): void {
    this.#queue.clear()
    for (const hosted of this.#byAssignment.values()) hosted.supervisor.stop()
  }

  #hurry(tableId: string, key: string): void {
    const wanted = this.#queue.take(tableId, key)
    if (!wanted) return
    this.#host.ports.telemetry.probe('tablet loaded out of turn')
    this.#start(wanted)
  }

  #startQueued(): void {
    while (this.#loading < this.#host.catalog.current.configuration.get('tserver.tablet.load.concurrent.max')) {
      const record = this.#queue.takeNext()
      if (!record) return
      this.#start(record)
    }
  }

  #start(record: TabletRecord): void {
    if (this.#byAssignment.has(record.location!.assignment)) return
    if (this.#closedLevels.has(levelOf(record.extent.tableId))) return
    const key = extentKey(record.extent)
    const hosted = new HostedTablet(this.#host, record)
    this.#loading++
    void within(this.#host.ports.clock, LOAD_TURN_MS, hosted.tried, ignore).then(() => {
      this.#loading--
      this.#startQueued()
    })
    this.#byAssignment.set(hosted.assignment, hosted)
    this.#byExtent.set(key, [...(this.#byExtent.get(key) ?? []), hosted])
    void hosted.ended.then(() => {
      const others = this.#byExtent.get(key)!.filter((other) => other !== hosted)
      if (others.length > 0) this.#byExtent.set(key, others)
      else this.#byExtent.delete(key)
      this.#byAssignment.delete(hosted.assignment)
      this.#givenUp.delete(key)
      if (
        hosted.supervisor.getSnapshot().matches('escalated') &&
        this.#givenUp.size < PROBLEMS_KEPT_MAX(this.#host.ports)
      )
        this.#givenUp.set(key, hosted)
      this.#onEnded(hosted)
    })
  }
}
