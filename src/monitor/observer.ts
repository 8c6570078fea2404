import { deferred, ignore } from '../base/async.js'
import { hasCode, MoraineError, messageOf } from '../base/errors.js'
import { EMPTY } from '../data/bytes.js'
import type { Catalog } from '../metadata/catalog.js'
import { CatalogStore } from '../metadata/catalog-store.js'
import { tableDirectories } from '../metadata/file-paths.js'
import { randomId } from '../platform/ids.js'
import type { ServerPorts } from '../platform/ports.js'
import { sleep, within } from '../platform/time.js'
import { listTransactions, type TransactionInfo } from '../protocol/fate-calls.js'
import { RpcClient } from '../protocol/rpc.js'
import { publicSubject, statusSubject } from '../protocol/subjects.js'
import { MetadataStore } from '../routing/metadata-store.js'
import { Router } from '../routing/router.js'
import type { ProcessOptions } from '../runtime/process.js'
import { serverCredentials } from '../security/credentials.js'
import { Answers } from './answers.js'
import type { Sample } from './api.js'
import { sampleOf } from './rates.js'
import { Roster } from './roster.js'
import { Survey } from './survey.js'

const ROUND_MS = 2000
const HISTORY_MS = 3_600_000
const PROBE_TIMEOUT_MS = 4000
const STORES_PROBE_MS = 15_000
const VIEWED_MS = 60_000
const FIRST_SURVEY_WAIT_MS = 1000

export type ServiceName = 'coordinator' | 'bus' | 'journal' | 'volumes'

/** Keeps a picture of the cluster. Each part stays as it was last known while it cannot be read. */
export class Observer {
  readonly name: string
  readonly ports: ServerPorts
  readonly rpc: RpcClient
  readonly store: CatalogStore
  readonly roster: Roster
  readonly survey: Survey
  /** For what is fetched only while a page shows it. */
  readonly answers: Answers
  /** Why each service does not answer, or undefined if it does. */
  readonly outages = new Map<ServiceName, string | undefined>()
  readonly #signal: AbortSignal
  readonly #storeProbes: Answers
  #round = deferred()
  #viewedAt: number = Number.NEGATIVE_INFINITY
  #isCurrent = false
  catalog: Catalog | undefined
  history: readonly Sample[] = []
  transactions: readonly TransactionInfo[] = []

  constructor({ name, ports, site, secret }: ProcessOptions, signal: AbortSignal) {
    this.name = name
    this.ports = ports
    this.rpc = new RpcClient(ports.bus, serverCredentials(secret))
    this.store = new CatalogStore(ports.coordinator, site)
    this.roster = new Roster(ports, this.rpc, secret)
    this.survey = new Survey(ports, new MetadataStore(new Router(ports, this.rpc), ports.coordinator, signal))
    this.answers = new Answers(ports.clock, ROUND_MS / 2)
    this.#storeProbes = new Answers(ports.clock, STORES_PROBE_MS)
    this.#signal = signal
  }

  get isStandby(): boolean {
    const leader = this.roster.leader('monitor')
    return leader !== undefined && leader.name !== this.name
  }

  /** Resolves once the picture is current. A standby keeps it so only while somebody looks. */
  async look(): Promise<void> {
    this.#viewedAt = this.ports.clock.monotonic()
    while (!this.#isCurrent && !this.#signal.aborted) await this.#round.promise
  }

  /** Until the signal fires. */
  async run(): Promise<void> {
    const { clock, telemetry } = this.ports
    while (!this.#signal.aborted) {
      await this.#probe('coordinator', async () => {
        this.catalog = await this.store.read()
        await this.roster.list()
      })
      const isWanted = !this.isStandby || clock.monotonic() - this.#viewedAt < VIEWED_MS
      if (isWanted) {
        await this.#observe().catch((error: unknown) =>
          telemetry.log('error', 'The monitor could not finish a round', { error: messageOf(error) }),
        )
      }
      this.#isCurrent = isWanted
      this.#round.resolve()
      this.#round = deferred()
      await sleep(clock, ROUND_MS, this.#signal).catch(ignore)
    }
    this.#round.resolve()
    this.roster.close()
  }

  async #observe(): Promise<void> {
    const { catalog, roster, survey, ports } = this
    if (catalog) void this.#storeProbes.get('stores', () => this.#probeStores(catalog))
    await Promise.all([roster.ask(this.#signal), this.#askMaster(), this.#probe('bus', () => this.#echo())])
    const servers = roster.present('tserver')
    const now = ports.clock.now()
    this.history = [
      ...this.history.filter(({ at }) => at > now - HISTORY_MS && at < now),
      sampleOf(now, servers),
    ].slice(-HISTORY_MS / ROUND_MS)
    survey.noteDeaths(roster.dead)
    const hosting = servers.map(({ id, status }) => [id, status?.load?.tables.map(({ tablets }) => tablets)])
    const reading = catalog && survey.refresh(catalog, JSON.stringify([catalog.revision, hosting]))
    if (reading && !this.#isCurrent) await within(ports.clock, FIRST_SURVEY_WAIT_MS, reading, ignore)
  }

  async #askMaster(): Promise<void> {
    const master = this.roster.leader('master')
    if (!master) return
    this.transactions = await this.rpc
      .call(publicSubject(master.id), listTransactions, {}, this.#signal)
      .catch(() => this.transactions)
  }

  /** A request to itself shows that the bus works, even when no other process runs. */
  async #echo(): Promise<void> {
    const { bus, random } = this.ports
    const subject = statusSubject(randomId(random))
    const subscription = await bus.serve(subject, async () => EMPTY)
    await bus.request(subject, EMPTY, { timeoutMs: PROBE_TIMEOUT_MS }).finally(() => subscription.close())
  }

  async #probeStores(catalog: Catalog): Promise<void> {
    const { journal, volume } = this.ports
    const lookInto = (directory: string): Promise<unknown> =>
      volume.size(`${directory}/absent`).catch((error: unknown) => {
        if (!hasCode(error, 'NOT_FOUND')) throw error
      })
    await Promise.all([
      this.#probe('journal', () => journal.list()),
      this.#probe('volumes', () => Promise.all(tableDirectories(catalog).map(lookInto))),
    ])
  }

  async #probe(service: ServiceName, use: () => Promise<unknown>): Promise<void> {
    try {
      await within(this.ports.clock, PROBE_TIMEOUT_MS, use(), () => {
        throw new MoraineError('TIMEOUT', `No answer came within ${PROBE_TIMEOUT_MS / 1000} s`)
      })
      this.outages.set(service, undefined)
    } catch (error) {
      this.outages.set(service, messageOf(error))
    }
  }
}
