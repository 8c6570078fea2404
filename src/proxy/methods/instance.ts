// The instance as a whole: its servers, properties and namespaces.
import type { ActiveCompaction, ActiveScan } from '../../client/servers.js'
import type { Extent } from '../../metadata/extent.js'
import { canLoad } from './classes.js'
import { fromIterator, type OnNamespace } from './shapes.js'
import type { UserMethods } from './user-method.js'

interface OnServer {
  readonly tserver: string
}

function fromExtent({ tableId, after, through }: Extent): object {
  return { tableId, endRow: through, prevEndRow: after }
}

/** A server knows no address of its clients. */
function fromScan(scan: ActiveScan): object {
  return {
    client: '',
    user: scan.user,
    table: scan.table,
    age: scan.ageMs,
    idleTime: scan.idleMs,
    type: scan.ranges > 1 ? 'BATCH' : 'SINGLE',
    state: scan.running ? 'RUNNING' : 'IDLE',
    extent: fromExtent(scan.tablet),
    columns: scan.columns.map(({ family, qualifier }) => ({ colFamily: family, colQualifier: qualifier })),
    iterators: scan.iterators.map(fromIterator),
    authorizations: scan.authorizations,
  }
}

/** A server does not count a compaction's progress. */
function fromCompaction(compaction: ActiveCompaction): object {
  return {
    extent: fromExtent(compaction.tablet),
    age: compaction.ageMs,
    inputFiles: compaction.inputs,
    outputFile: compaction.output,
    type: compaction.type.toUpperCase(),
    reason: compaction.reason.toUpperCase(),
    localityGroup: '',
    entriesRead: 0,
    entriesWritten: 0,
    iterators: compaction.iterators.map(fromIterator),
  }
}

export const INSTANCE_METHODS: UserMethods = {
  getTabletServers: async (db) => (await db.servers.list()).map(({ name }) => name),
  pingTabletServer: (db, { tserver }: OnServer) => db.servers.ping(tserver),
  getActiveScans: async (db, { tserver }: OnServer) => (await db.servers.scans({ server: tserver })).map(fromScan),
  getActiveCompactions: async (db, { tserver }: OnServer) =>
    (await db.servers.compactions({ server: tserver })).map(fromCompaction),

  async getSiteConfiguration(db) {
    const layers = await db.settings.layers()
    return Object.entries({ ...layers.default, ...layers.site })
  },
  getSystemConfiguration: async (db) => Object.entries(await db.settings.get()),
  setProperty: (db, { property, value }: { property: string; value: string }) => db.settings.set({ [property]: value }),
  removeProperty: (db, { property }: { property: string }) => db.settings.remove([property]),
  testClassLoad: (db, args: { className: string; asTypeName: string }) => canLoad(db, {}, args),

  listNamespaces: async (db) => (await db.namespaces.list()).map(({ name }) => name),
  namespaceIdMap: async (db) => (await db.namespaces.list()).map(({ name, id }) => [name, id]),
  namespaceExists: (db, { namespaceName }: OnNamespace) => db.namespaces.exists(namespaceName),
  createNamespace: (db, { namespaceName }: OnNamespace) => db.namespaces.create(namespaceName),
  deleteNamespace: (db, { namespaceName }: OnNamespace) => db.namespaces.delete(namespaceName),
  renameNamespace: (db, args: { oldNamespaceName: string; newNamespaceName: string }) =>
    db.namespaces.rename(args.oldNamespaceName, args.newNamespaceName),
}
