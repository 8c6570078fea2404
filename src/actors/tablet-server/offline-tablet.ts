import { ignore } from '../../base/async.js'
import { invalidArgument, MoraineError } from '../../base/errors.js'
import { sameSpan } from '../../data/row-span.js'
import { describeExtent, type Extent } from '../../metadata/extent.js'
import { isAtRest } from '../../metadata/tablet-record.js'
import type { TabletHost } from '../../tablet/host.js'
import { Tablet } from '../../tablet/tablet.js'

export interface OfflineTablet {
  /** It is never loaded, and only read: the same stack, with the same label checks, as if it were online. */
  readonly tablet: Tablet
  /** Call it once the collector can see the reader. Files that the row still names then are safe from it. */
  confirm(): Promise<void>
}

export async function openOffline(host: TabletHost, extent: Extent): Promise<OfflineTablet> {
  const catalog = await host.catalog.read()
  const entry = catalog.tables.get(extent.tableId)
  const table = entry?.state === 'snapshot' ? entry : catalog.table(extent.tableId)
  if (table.state === 'online')
    throw invalidArgument(`Table ${catalog.qualifiedName(table)} is online, and an offline scan needs it offline`)
  const record = await host.metadata.read(extent)
  if (!record || !sameSpan(record.extent, extent) || !isAtRest(record) || record.operation) throw changing(extent)
  const location = { server: 'none', assignment: 'none', hosted: false, commits: 0 }
  const lifecycle = { require: ignore, loaded: ignore, send: ignore }
  return {
    tablet: new Tablet(host, { ...record, location }, lifecycle, false, new AbortController().signal),
    async confirm() {
      if ((await host.metadata.read(extent))?.revision !== record.revision) throw changing(extent)
    },
  }
}

function changing(extent: Extent): MoraineError {
  return new MoraineError('NOT_SERVING', `The tablet ${describeExtent(extent)} is not at rest`)
}
