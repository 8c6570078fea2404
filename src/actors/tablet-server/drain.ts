import { ignore } from '../../base/async.js'
import { throwIfAborted } from '../../base/errors.js'
import { LEVELS, type Level, levelOf } from '../../metadata/extent.js'
import { listMembers } from '../../metadata/members.js'
import { sleep, within } from '../../platform/time.js'
import type { HostedTablet } from '../tablet/hosted-tablet.js'
import type { ServerParts } from './server-parts.js'

const POLL_MS = 50

/**
 * Unloads every tablet, so that nothing is left to recover. User tablets go first, since unloading writes to the level
 * above. Gives false if some tablet could not be flushed: its cells stay in the log.
 */
export async function drain(parts: ServerParts, signal: AbortSignal): Promise<boolean> {
  // A store that is only ever opened briefly would otherwise seem to have been closed for months.
  await parts.host.calendar.save().catch(ignore)
  for (const level of LEVELS.toReversed()) {
    await parts.membership.register(level)
    while (await othersStillNeed(parts, level)) await sleep(parts.host.ports.clock, POLL_MS, signal)
    if (!(await unloadFrom(parts, level, signal))) return false
  }
  return true
}

/** When several servers stop together, each keeps its system tablets until the others are done with them. */
async function othersStillNeed({ host }: ServerParts, level: Level): Promise<boolean> {
  if (level === 'user') return false
  const servers = await listMembers(host.ports.coordinator, 'tserver')
  return servers.some(({ draining }) => draining !== undefined && LEVELS.indexOf(draining) > LEVELS.indexOf(level))
}

async function unloadFrom({ tablets, host }: ServerParts, level: Level, signal: AbortSignal): Promise<boolean> {
  const left = (): HostedTablet[] =>
    tablets.all().filter(({ extent }) => LEVELS.indexOf(levelOf(extent.tableId)) >= LEVELS.indexOf(level))
  for (let hosted = left(); hosted.length > 0; hosted = left()) {
    throwIfAborted(signal)
    tablets.forgetQueued()
    for (const tablet of hosted) tablet.unload(false)
    await within(host.ports.clock, POLL_MS, Promise.all(hosted.map((tablet) => tablet.ended)), ignore)
    if (left().length > 0 && left().every((tablet) => tablet.problem)) return false
  }
  tablets.close(level)
  return true
}
