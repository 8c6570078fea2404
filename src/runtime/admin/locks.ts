import { MoraineError } from '../../base/errors.js'
import {
  electedMember,
  listLeaseHolders,
  listMembers,
  membersPrefix,
  nameOf,
  ROLES,
  type Role,
} from '../../metadata/members.js'
import type { Coordinator } from '../../platform/ports.js'

export interface ProcessLock {
  readonly role: Role
  readonly id: string
  readonly state: 'active' | 'standby' | 'stopping' | 'deleted'
}

export async function listLocks(coordinator: Coordinator): Promise<ProcessLock[]> {
  const locks: ProcessLock[] = []
  for (const role of ROLES) {
    const members = new Set((await listMembers(coordinator, role)).map(({ id }) => id))
    const elected = await electedMember(coordinator, role)
    for (const { id, draining } of await listLeaseHolders(coordinator, role)) {
      const standing = elected && elected.id !== id ? 'standby' : 'active'
      locks.push({ role, id, state: !members.has(id) ? 'deleted' : draining ? 'stopping' : standing })
    }
  }
  return locks
}

/** The lease stays: the process may answer reads until it notices, and must count as alive until then. */
export async function deleteLock(coordinator: Coordinator, process: string, apply: boolean): Promise<ProcessLock[]> {
  const locks = (await listLocks(coordinator)).filter(({ id }) => id === process || nameOf(id) === process)
  if (locks.length === 0) throw new MoraineError('NOT_FOUND', `No process named ${process} holds a lock`)
  if (apply) await coordinator.commit({ deletes: locks.map(({ role, id }) => membersPrefix(role) + id) })
  return locks
}
