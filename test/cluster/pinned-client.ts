import { onTestFinished } from 'vitest'
import { CONNECTION } from '../../src/client/connection.js'
import { BatchBuilder } from '../../src/data/batch-builder.js'
import { type Database, type Mutation, Range } from '../../src/index.js'
import type { MiniCluster } from '../../src/mini/index.js'
import { systemPorts } from '../../src/platform/cluster/system-ports.js'
import { NatsBus } from '../../src/platform/nats/bus.js'
import type { Bus } from '../../src/platform/ports.js'
import { startScan } from '../../src/protocol/data-calls.js'
import { RpcClient } from '../../src/protocol/rpc.js'
import { publicSubject } from '../../src/protocol/subjects.js'
import { TabletLocation } from '../../src/routing/location-cache.js'
import { Round } from '../../src/routing/round.js'
import { ServerTimes } from '../../src/routing/server-times.js'
import { WriterIds } from '../../src/routing/writer-ids.js'
import { serverIdentity } from './identities.js'

/** A client that keeps to the server that now has a table's only tablet, and waits as long as that takes. */
export async function pinnedClient(cluster: MiniCluster, db: Database, table: string) {
  const extent = { tableId: (await db.tables.describe(table)).id }
  const server = (await db.tables.tablets(table))[0]!.server!
  const ports = systemPorts()
  const bus = await NatsBus.open(await serverIdentity(cluster), ports)
  onTestFinished(() => bus.close())
  const patient = {
    request: (subject: string, payload: Buffer) => bus.request(subject, payload, { timeoutMs: 120_000 }),
  }
  const rpc = new RpcClient(patient as unknown as Bus, db[CONNECTION].credentials)
  const location = new TabletLocation(extent, server)
  const locator = { ports, rpc, times: new ServerTimes(ports.clock, rpc), locate: async () => location, forget() {} }
  // Now, since the server may be out of reach by the time of the write.
  await locator.times.ask(server, undefined)
  return {
    server,
    /** Fails what is still unanswered with CLOSED. */
    giveUp: () => bus.close(),
    read: () =>
      rpc.call(publicSubject(server), startScan, { extent, ranges: [Range.all()], columns: [], iterators: [] }),
    write(mutation: Mutation) {
      const builder = new BatchBuilder()
      mutation.packInto(builder)
      const contents = { tableId: extent.tableId, cells: builder.build() }
      return new Round(locator as never, new WriterIds(ports), contents).attempt(undefined)
    },
  }
}
