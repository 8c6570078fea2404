import { ignore } from '../../base/async.js'
import { type Failure, toFailure } from '../../base/codec.js'
import { groupBy, sumOf } from '../../base/collections.js'
import { within } from '../../platform/time.js'
import { importFiles } from '../../protocol/bulk.js'
import * as calls from '../../protocol/control-calls.js'
import { type Handler, handle } from '../../protocol/handler.js'
import { lacksRoom, wallClock } from '../../protocol/history-calls.js'
import { SERVER_WAIT_MS } from '../../protocol/rpc.js'
import type { Tablet } from '../../tablet/tablet.js'
import { pathsInUse, type ServerParts } from './server-parts.js'

export function controlHandlers(parts: ServerParts, requestStop: (now: boolean) => Promise<void>): Handler[] {
  const { membership, host, tablets } = parts

  /** Starts work on each tablet that is open here, and reports how far it gets in a short wait. */
  const progressOf = async (
    assignments: readonly string[],
    work: (tablet: Tablet) => Promise<void>,
  ): Promise<calls.Progress> => {
    const done: string[] = []
    let failure: Failure | undefined
    const hosted = assignments.flatMap((assignment) => tablets.withAssignment(assignment) ?? [])
    const running = hosted
      .filter((each) => each.is('readable'))
      .map(({ tablet }) =>
        work(tablet).then(
          () => done.push(tablet.assignment),
          (error: unknown) => {
            failure ??= toFailure(error)
          },
        ),
      )
    await within(host.ports.clock, SERVER_WAIT_MS, Promise.all(running), ignore)
    const stuck = hosted.find((each) => each.obstacle)?.obstacle
    return { done, failure: failure ?? (stuck && toFailure(stuck)) }
  }

  return [
    handle(calls.loadTablets, async ({ tablets: records }) => {
      await membership.catalog.read()
      membership.requireAlive()
      for (const record of records) {
        if (record.location?.server !== membership.id || record.location.hosted) continue
        tablets.load(record)
      }
      return {}
    }),
    handle(calls.unloadTablets, ({ assignments, discard }) => {
      for (const assignment of assignments) tablets.withAssignment(assignment)?.unload(discard)
      return {}
    }),
    handle(calls.flushTablets, ({ assignments, ticket }) =>
      progressOf(assignments, (tablet) => tablet.flusher.flushFor(ticket)),
    ),
    handle(calls.compactTablets, ({ assignments, ...request }) =>
      progressOf(assignments, (tablet) => tablet.compactor.compactFor(request)),
    ),
    handle(importFiles, ({ assignments, ...request }) =>
      progressOf(assignments, async (tablet) => {
        await tablet.importer.importFor(request)
        tablet.warm(tablet.ownership.record.files)
      }),
    ),
    handle(calls.cancelCompactions, ({ tableId, ticket }) => {
      for (const tablet of tablets.open()) if (tablet.extent.tableId === tableId) tablet.compactor.cancel(ticket)
      return {}
    }),
    handle(calls.refreshCatalog, async () => {
      await membership.catalog.read()
      return {}
    }),
    handle(calls.filesInUse, () => {
      membership.requireAlive()
      return [...pathsInUse(parts)]
    }),
    handle(calls.tableSpace, ({ tableIds }) => {
      const hosted = groupBy(tablets.open(), ({ extent }) => extent.tableId)
      const bytesOf = ({ ownership, state, changes }: Tablet): number =>
        state.filledBytes + changes.sizeBytes + sumOf(ownership.record.files, ({ bytes }) => bytes)
      return tableIds.map((tableId) => ({ tableId, bytes: sumOf(hosted.get(tableId) ?? [], bytesOf) }))
    }),
    handle(lacksRoom, ({ forMs, withinMs }) =>
      tablets.open().some(({ flusher }) => flusher.lacksRoom(forMs, withinMs)),
    ),
    handle(wallClock, () => Math.floor(host.ports.clock.now())),
    handle(calls.stopServer, async ({ now }) => {
      await requestStop(now)
      return {}
    }),
  ]
}
