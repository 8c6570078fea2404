import type { DiskReserve } from '../../platform/ports.js'
import { requestSplits } from '../../protocol/control-calls.js'
import type { Handler } from '../../protocol/handler.js'
import { deleteSnapshot, purgeTable, undeleteTable } from '../../protocol/history-calls.js'
import { type Submission, submitOperation } from '../../protocol/master-calls.js'
import * as operations from '../../protocol/operations.js'

const FREEING: readonly string[] = [
  operations.deleteTable.name,
  operations.deleteRows.name,
  purgeTable.name,
  deleteSnapshot.name,
]
/** What it may take to get at a table, or to get rid of it. */
const HARMLESS: readonly string[] = [
  operations.deleteNamespace.name,
  operations.cancelCompactions.name,
  operations.setTableOnline.name,
  undeleteTable.name,
]

/** An operation's own records may use the disk's reserve, so on a full disk only those that make room may begin. */
export function sparingReserve(handlers: readonly Handler[], reserve: DiskReserve | undefined): Handler[] {
  return handlers.map((handler) => {
    const { name } = handler.call
    if (!reserve || (name !== submitOperation.name && name !== requestSplits.name)) return handler
    const run: Handler['run'] = async (request, incoming) => {
      const operation = name === submitOperation.name ? (request as Submission).operation : operations.addSplits.name
      if (!FREEING.includes(operation) && !HARMLESS.includes(operation)) await reserve.requireRoom()
      const reply = await handler.run(request, incoming)
      if (FREEING.includes(operation)) await reserve.reclaim()
      return reply
    }
    return { ...handler, run }
  })
}
