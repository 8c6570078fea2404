import { messageOf } from '../base/errors.js'
import { electedMember, listMembers, type Member, nameOf, ROLES, type Role } from '../metadata/members.js'
import type { ServerPorts } from '../platform/ports.js'
import { Broadcasts } from '../protocol/broadcasts.js'
import { askEach } from '../protocol/fan-out.js'
import type { RpcClient } from '../protocol/rpc.js'
import { type ProcessStatus, processStatus } from '../protocol/status-calls.js'
import { farewellSubject, statusSubject } from '../protocol/subjects.js'
import type { InstanceSecret } from '../security/secret.js'

const ELECTED: readonly Role[] = ['master', 'gc', 'monitor']
const DEPARTED_MAX = 200
const DEPARTED_KEPT_MS = 86_400_000

/** One incarnation, as the monitor knows it. */
export interface KnownProcess {
  readonly id: string
  readonly name: string
  readonly role: Role
  readonly listening: AbortController
  standing: 'serving' | 'leading' | 'standby' | 'stopping'
  /** It has said that it ends on purpose. */
  saidFarewell: boolean
  /** Its last two answers. */
  status?: ProcessStatus
  earlier?: ProcessStatus | undefined
  warnings: NonNullable<ProcessStatus['warnings']>
  lastSeenAt: number
  /** How far its clock is surely ahead of the monitor's, or behind. */
  skewMs: number
  /** The calls in a row that it has not answered. */
  silence?: { readonly calls: number; readonly error: string } | undefined
  departedAt?: number
}

/** The processes that run, and those seen to go. */
export class Roster {
  readonly #ports: ServerPorts
  readonly #rpc: RpcClient
  readonly #secret: InstanceSecret
  readonly #known = new Map<string, KnownProcess>()

  constructor(ports: ServerPorts, rpc: RpcClient, secret: InstanceSecret) {
    this.#ports = ports
    this.#rpc = rpc
    this.#secret = secret
  }

  get all(): KnownProcess[] {
    return [...this.#known.values()].sort((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true }))
  }

  present(role?: Role): KnownProcess[] {
    return this.all.filter((each) => each.departedAt === undefined && (!role || each.role === role))
  }

  leader(role: Role): KnownProcess | undefined {
    return this.present(role).find(({ standing }) => standing === 'leading')
  }

  get dead(): KnownProcess[] {
    return this.all.filter(({ departedAt, saidFarewell }) => departedAt !== undefined && !saidFarewell)
  }

  /** Reads from the coordinator who holds a lease. */
  async list(): Promise<void> {
    const { clock, coordinator } = this.#ports
    const listed = await Promise.all(
      ROLES.map(async (role) => {
        const leader = ELECTED.includes(role) ? await electedMember(coordinator, role) : undefined
        return (await listMembers(coordinator, role)).map((member) => this.#note(role, member, leader))
      }),
    )
    const present = new Set(listed.flat())
    const names = new Set([...present].map(({ role, name }) => `${role} ${name}`))
    const departed = [...this.#known.values()].filter((each) => !present.has(each))
    for (const [at, each] of departed.entries()) {
      const isOld = each.departedAt !== undefined && clock.now() - each.departedAt > DEPARTED_KEPT_MS
      // It stays for one round in any case, so that the recovery of one that is back at once is noticed.
      const isBack = each.departedAt !== undefined && names.has(`${each.role} ${each.name}`)
      each.departedAt ??= clock.now()
      if (!isOld && !isBack && departed.length - at <= DEPARTED_MAX) continue
      each.listening.abort()
      this.#known.delete(each.id)
    }
  }

  async ask(signal: AbortSignal): Promise<void> {
    const { clock } = this.#ports
    await askEach(this.present(), async (each) => {
      const askedAt = clock.now()
      try {
        const request = { warningCount: each.status?.warningCount ?? 0 }
        const status = await this.#rpc.call(statusSubject(each.id), processStatus, request, signal)
        each.earlier = each.status
        each.status = status
        each.warnings = status.warnings ?? each.warnings
        each.lastSeenAt = clock.now()
        each.skewMs = Math.max(0, status.now - each.lastSeenAt) + Math.min(0, status.now - askedAt)
        each.silence = undefined
      } catch (error) {
        each.silence = { calls: (each.silence?.calls ?? 0) + 1, error: messageOf(error) }
      }
    })
  }

  close(): void {
    for (const { listening } of this.#known.values()) listening.abort()
  }

  #note(role: Role, { id, draining }: Member, leader: Member | undefined): KnownProcess {
    const known = this.#known.get(id) ?? this.#meet(role, id)
    if (ELECTED.includes(role)) known.standing = leader?.id === id ? 'leading' : 'standby'
    else known.standing = draining ? 'stopping' : 'serving'
    return known
  }

  #meet(role: Role, id: string): KnownProcess {
    const { bus, clock, telemetry } = this.#ports
    const listening = new AbortController()
    const known: KnownProcess = {
      id,
      name: nameOf(id),
      role,
      listening,
      standing: 'standby',
      saidFarewell: false,
      warnings: [],
      lastSeenAt: clock.now(),
      skewMs: 0,
    }
    this.#known.set(id, known)
    new Broadcasts(bus, this.#secret, listening.signal)
      .listen(farewellSubject(id), () => {
        known.saidFarewell = true
      })
      .catch((error: unknown) =>
        telemetry.log('info', 'A stop may be taken for a death', { id, error: messageOf(error) }),
      )
    return known
  }
}
