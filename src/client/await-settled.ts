import { ignore } from '../base/async.js'
import { hasCode, MoraineError, messageOf, throwIfAborted } from '../base/errors.js'
import { isAtRest } from '../metadata/tablet-record.js'
import { tableObstacle } from '../protocol/activity-calls.js'
import { describeTable, listTabletServers } from '../protocol/directory-calls.js'
import { askEach } from '../protocol/fan-out.js'
import { publicSubject } from '../protocol/subjects.js'
import type { Router } from '../routing/router.js'
import type { Connection } from './connection.js'
import { readTablets } from './tablet-list.js'

/** Waits until the tablets match the table's state. A time-out names what holds them up, if a server knows. */
export async function awaitSettled(
  connection: Connection,
  table: string,
  signal: AbortSignal | undefined,
): Promise<void> {
  try {
    await connection.persist((attempt) => requireSettled(connection.router, table, attempt), { signal })
  } catch (error) {
    if (!hasCode(error, 'TIMEOUT')) throw error
    const obstacle = await connection
      .persist((attempt) => findObstacle(connection.router, table, attempt), { signal, timeoutMs: 0 })
      .catch(ignore)
    throwIfAborted(signal)
    throw obstacle ? new MoraineError('TIMEOUT', `${messageOf(error)}. ${obstacle}`, { cause: error }) : error
  }
}

async function findObstacle(router: Router, table: string, signal: AbortSignal): Promise<string | undefined> {
  const servers = await router.askDirectory(listTabletServers, {}, signal)
  const reports = await askEach(servers, async ({ id, name }) => {
    const reply = await router.rpc.call(publicSubject(id), tableObstacle, { table }, signal).catch(ignore)
    return reply?.obstacle && `The server ${name} reports: ${reply.obstacle}`
  })
  return reports.find(Boolean)
}

/** Fails with a transient error until the tablets match the table's state, which another client may have changed. */
async function requireSettled(router: Router, table: string, signal: AbortSignal): Promise<void> {
  const { online } = await router.askDirectory(describeTable, { name: table }, signal)
  const tablets = await readTablets(router, table, signal)
  const left = tablets.filter((tablet) => !(online ? tablet.location?.hosted : isAtRest(tablet))).length
  if (left > 0) throw new MoraineError('BUSY', `${left} tablets of ${table} are not yet ${online ? 'on' : 'off'}line`)
}
