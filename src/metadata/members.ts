// Who is running. Each process incarnation holds one lease, and its keys under it.
import * as Schema from 'effect/Schema'
import { recordCodec, Token } from '../base/codec.js'
import type { Coordinator } from '../platform/ports.js'
import { LEVELS } from './extent.js'

export const ROLES = ['master', 'tserver', 'gc', 'tracer', 'monitor'] as const
export type Role = (typeof ROLES)[number]

const Member = Schema.Struct({
  /** The process's name, `_`, and its lease. A tablet server's log has the same name. */
  id: Token,
  leaseMs: Schema.Int,
  /** Set once a tablet server is stopping: the level whose tablets it is giving up. */
  draining: Schema.optional(Schema.Literals(LEVELS)),
})
export type Member = typeof Member.Type

export const memberCodec = recordCodec('A process record', 1, Member)

export function membersPrefix(role: Role): string {
  return `members/${role}/`
}

/** A copy of each member's record. Removing a member by hand leaves this one, which goes only with the lease. */
export function leaseHoldersPrefix(role: Role): string {
  return `leases/${role}/`
}

/** The key that the elected process of a role holds. Its value is that process's record. */
export function lockKey(role: Role): string {
  return `locks/${role}`
}

export function memberId(name: string, lease: string): string {
  return `${name}_${lease}`
}

/** The part of an id that stays the same across restarts. */
export function nameOf(id: string): string {
  return id.slice(0, id.lastIndexOf('_'))
}

export async function listMembers(coordinator: Coordinator, role: Role): Promise<Member[]> {
  return (await coordinator.list(membersPrefix(role))).map((entry) => memberCodec.decode(entry.value))
}

/** Every process that may still be serving: the members, and removed ones that have yet to notice. */
export async function listLeaseHolders(coordinator: Coordinator, role: Role): Promise<Member[]> {
  return (await coordinator.list(leaseHoldersPrefix(role))).map((entry) => memberCodec.decode(entry.value))
}

export async function electedMember(coordinator: Coordinator, role: Role): Promise<Member | undefined> {
  const lock = await coordinator.get(lockKey(role))
  return lock && memberCodec.decode(lock.value)
}

/**
 * Death is final, and it is the lease that decides it. A process whose key was removed by hand may go on answering
 * reads until it notices, so it counts as alive until it gives its lease up or the lease runs out.
 */
export async function isDead(coordinator: Coordinator, id: string): Promise<boolean> {
  return !(await coordinator.leaseAlive(id.slice(id.lastIndexOf('_') + 1)))
}
