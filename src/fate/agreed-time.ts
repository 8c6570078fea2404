import { MoraineError } from '../base/errors.js'
import { listMembers } from '../metadata/members.js'
import { askEach } from '../protocol/fan-out.js'
import { wallClock } from '../protocol/history-calls.js'
import { internalSubject } from '../protocol/subjects.js'
import type { FateEnvironment } from './operation.js'

/**
 * A time that the master and every tablet server have reached, so that one host whose clock is ahead expires nothing.
 * It fails unless all of them answer, since the silent one could be the only one that is right.
 */
export async function agreedTime(
  { calendar, ports, rpc }: Pick<FateEnvironment, 'calendar' | 'ports' | 'rpc'>,
  signal: AbortSignal,
): Promise<number> {
  const servers = await listMembers(ports.coordinator, 'tserver')
  if (servers.length === 0) throw new MoraineError('UNAVAILABLE', 'No tablet server is running to confirm the time')
  const own = calendar.earliest()
  return Math.min(own, ...(await askEach(servers, ({ id }) => rpc.call(internalSubject(id), wallClock, {}, signal))))
}
