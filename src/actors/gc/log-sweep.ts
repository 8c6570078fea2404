// Which logs the collector may delete, and which files of records that were moved out of the journal.
import { hasCode } from '../../base/errors.js'
import { type Instance, overflowSite } from '../../metadata/file-paths.js'
import { isDead } from '../../metadata/members.js'
import type { ServerPorts } from '../../platform/ports.js'
import { listOverflow } from '../../storage/log/overflow-files.js'
import { decodeRecord } from '../../storage/log/record.js'
import type { Census } from './census.js'

export interface LogGarbage {
  readonly logs: readonly string[]
  readonly files: readonly string[]
  /** Dead logs that stay, because they are another instance's or may be. */
  readonly foreign: readonly string[]
}

/**
 * Lists, before the census, and gives the function that judges by it. A log is found by the instance's name, which an
 * earlier instance may have had, and its writer looks dead to us as well. So only a log that bears our id is deleted.
 * Release 0.1.0 marked none: such a log is claimed once its writer holds one of our leases, or one of our tablets names it.
 */
export async function surveyLogs(
  ports: ServerPorts,
  instance: Instance,
  onFailure: (error: unknown) => void,
): Promise<(census: Census) => Promise<LogGarbage>> {
  const { coordinator, journal, volume } = ports
  const { service } = journal
  const { instanceId, places } = overflowSite(instance)
  // Before the logs, so that a file whose log is not listed has outlived it.
  const moved = (service && (await listOverflow(volume, places).catch(onFailure))) ?? []
  const listed = await journal.list().catch(onFailure)
  const dead = new Set<string>()
  const alive = new Set<string>()
  for (const log of listed ?? [])
    await isDead(coordinator, log).then((isGone) => (isGone ? dead : alive).add(log), onFailure)

  return async (census) => {
    const [logs, files, foreign]: [string[], string[], string[]] = [[], [], []]
    const judge = async (log: string): Promise<void> => {
      const isUsed = alive.has(log) || census.logs.isNamed(log)
      const owner = service ? await service.ownerOf(log) : instanceId
      const own = moved.filter((file) => file.log === log)
      if (owner === undefined && isUsed) await service?.claim(log, instanceId)
      else if (owner !== instanceId) foreign.push(log)
      else if (dead.has(log) && !census.logs.has(log)) {
        logs.push(log)
        for (const { path } of own) files.push(path)
      } else if (own.length > 0) {
        const neededFrom = await neededFromOf(ports, log)
        for (const { path, last } of own) if (last < neededFrom) files.push(path)
      }
    }
    for (const log of [...dead, ...alive]) await judge(log).catch(unlessGone(onFailure))
    for (const { path, log, writer } of moved)
      if (listed && !listed.includes(log) && writer === instanceId && !census.logs.has(log)) files.push(path)
    return { logs, files, foreign }
  }
}

/** As the oldest record in the journal says it. Later ones can only say more. */
async function neededFromOf({ journal }: ServerPorts, log: string): Promise<number> {
  for await (const { position, bytes } of journal.read(log, 1)) return decodeRecord(log, position, bytes).neededFrom
  return 0
}

/** A server that stops removes its own log. */
function unlessGone(onFailure: (error: unknown) => void): (error: unknown) => void {
  return (error) => {
    if (!hasCode(error, 'NOT_FOUND')) onFailure(error)
  }
}
