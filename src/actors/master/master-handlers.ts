import { groupBy } from '../../base/collections.js'
import { isTransient, MoraineError, messageOf } from '../../base/errors.js'
import { roomForTablets } from '../../fate/check-quotas.js'
import type { FateExecutor } from '../../fate/executor.js'
import type { FateEnvironment } from '../../fate/operation.js'
import { listMembers } from '../../metadata/members.js'
import { randomId } from '../../platform/ids.js'
import { requestSplits, stopServer } from '../../protocol/control-calls.js'
import { askEach } from '../../protocol/fan-out.js'
import { endTransaction, listTransactions } from '../../protocol/fate-calls.js'
import { type Handler, handle } from '../../protocol/handler.js'
import {
  awaitOperation,
  operationEpoch,
  stopMasters,
  stopServers,
  submitOperation,
} from '../../protocol/master-calls.js'
import { addSplits } from '../../protocol/operations.js'
import { internalSubject } from '../../protocol/subjects.js'

export function publicHandlers(
  { ports, rpc }: FateEnvironment,
  fate: FateExecutor,
  stopCluster: () => void,
): Handler[] {
  return [
    handle(operationEpoch, () => fate.epoch()),
    handle(submitOperation, (submission, { caller }) => fate.submit(submission, caller)),
    handle(awaitOperation, ({ id }, { caller }) => fate.status(id, caller)),
    handle(listTransactions, async () => fate.describe()),
    handle(endTransaction, async ({ id, how }) => {
      await fate.end(id, how)
      return {}
    }),
    handle(stopServers, async ({ servers }) => {
      const running = (await listMembers(ports.coordinator, 'tserver')).filter(({ id }) => servers.includes(id))
      // All are marked before any starts to unload, so that none is given another's tablets or stops too early for it.
      for (const now of [false, true]) {
        await askEach(running, ({ id }) => rpc.call(internalSubject(id), stopServer, { now }))
      }
      return {}
    }),
    handle(stopMasters, async () => {
      const running = await listMembers(ports.coordinator, 'tserver')
      if (running.length > 0) throw new MoraineError('BUSY', `The tablet server ${running[0]!.id} is still running`)
      stopCluster()
      return {}
    }),
  ]
}

export function internalHandlers(environment: FateEnvironment, fate: FateExecutor): Handler[] {
  const { ports, catalog } = environment
  return [
    handle(requestSplits, async (requests, { caller }) => {
      const current = await catalog.read()
      for (const [tableId, splits] of groupBy(requests, ({ extent }) => extent.tableId)) {
        const table = current.tables.get(tableId)
        // Servers keep asking, so a request that comes at a bad time can be dropped.
        const busy = fate.open.some(
          ({ notes, operation, locks }) =>
            notes.tableId === tableId &&
            (operation === addSplits.name || locks.some((lock) => lock.exclusive && lock.name === `table ${tableId}`)),
        )
        if (busy || table?.state !== 'online') continue
        // At its quota of tablets, a table's tablets grow instead.
        const { left = splits.length } = (await roomForTablets(environment, table)) ?? {}
        if (left <= 0) continue
        ports.telemetry.probe('automatic split')
        const args = {
          table: current.qualifiedName(table),
          splits: splits.slice(0, left).map(({ row }) => row),
          automatic: true,
        }
        const submission = {
          id: randomId(ports.random),
          epoch: await fate.epoch(),
          operation: addSplits.name,
          arguments: addSplits.arguments.encode(args),
        }
        await fate.submit(submission, caller).catch((error: unknown) => {
          if (isTransient(error)) return
          ports.telemetry.log('warn', 'A table could not be split', { table: args.table, error: messageOf(error) })
        })
      }
      return {}
    }),
  ]
}
