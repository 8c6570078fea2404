// Accumulo's properties that have no effect here. Setting one is accepted, with a warning.

/** By reason. A name that ends in `*` stands for all that start so. An entry in PROPERTIES overrides one here. */
const BY_REASON: Readonly<Record<string, string>> = {
  'A tracer acts as a server, by instance.secret': 'trace.user trace.password trace.token.type trace.token.property.*',
  'The monitor asks each process for its warnings, and hears at once when the lock is free': `monitor.port.log4j
    monitor.lock.check.interval`,
  'It configures Java, which Moraine does not run on': `rpc.useJsse general.classpaths general.vfs.cache.dir
    tserver.memory.maps.native.enabled`,
  'The content of a store tells its type': 'rpc.javax.net.ssl.keyStoreType rpc.javax.net.ssl.trustStoreType',
  'It configures HDFS; files go to instance.volumes': `instance.dfs.dir instance.dfs.uri general.kerberos.keytab
    general.kerberos.principal table.file.blocksize table.file.replication tserver.default.blocksize tserver.monitor.fs`,
  'etcd takes the place of ZooKeeper; see instance.etcd.endpoints and instance.lease': `instance.zookeeper.host
    instance.zookeeper.timeout`,
  'Servers talk through NATS, and take no calls on a port of their own': `master.port.client tserver.port.client
    tserver.port.search gc.port.client trace.port.client`,
  'Messages travel in chunks, and each client sets its own time-out': `general.rpc.timeout tserver.client.timeout
    general.server.message.size.max tserver.server.message.size.max`,
  'Work runs on an event loop, not in thread pools': `general.server.simpletimer.threadpool.size
    master.fate.threadpool.size master.server.threadcheck.time master.server.threads.minimum
    tserver.server.threadcheck.time tserver.server.threads.minimum tserver.workq.threads gc.threads.delete
    tserver.readahead.concurrent.max tserver.metadata.readahead.concurrent.max`,
  'A bulk import is one operation of the master, retried until it ends': `master.bulk.retries master.bulk.timeout
    master.bulk.threadpool.size tserver.bulk.assign.threads tserver.bulk.process.threads tserver.bulk.retry.max
    tserver.bulk.timeout`,
  'A log is fenced and replayed at once, with no copying or sorting': `master.lease.recovery.interval
    master.recovery.delay master.recovery.max.age master.recovery.time.max master.walog.closer.implementation
    tserver.recovery.concurrent.max tserver.sort.buffer.size gc.wal.dead.server.wait`,
  'A logged write is always durable before it is acknowledged': `tserver.wal.sync tserver.wal.sync.method
    tserver.mutation.queue.max`,
  'A server has one log in the journal, bounded by tserver.walog.max.size': `logger.dir.walog tserver.archive.walogs
    tserver.wal.blocksize tserver.walog.max.age table.compaction.minor.logs.threshold`,
  'Unused files are deleted outright; use the versioning of the bucket to keep them': 'gc.trash.ignore gc.file.archive',
  'Files are read by range, and none is held open': `tserver.files.open.idle tserver.scan.files.open.max
    tserver.tablet.split.midpoint.files.max`,
  'A scan keeps its snapshot in memory': 'tserver.dir.memdump',
  'The tablets with the most in memory are always flushed first': 'tserver.memory.manager',
  'The master limits moves, by master.migrations.max': 'tserver.migrations.concurrent.max',
  'A bloom filter is sized for its file, has one hash, and is read through the index cache': `table.bloom.hash.type
    table.bloom.load.threshold table.bloom.size tserver.bloom.load.concurrent.max`,
  'RFile is the only file format': 'table.file.type',
}

export const INAPPLICABLE_REASONS: ReadonlyMap<string, string> = new Map(
  Object.entries(BY_REASON).flatMap(([reason, names]) => names.split(/\s+/).map((name) => [name, reason] as const)),
)

export function listedReason(name: string): string | undefined {
  for (const [listed, reason] of INAPPLICABLE_REASONS) {
    if (listed.endsWith('*') ? name.startsWith(listed.slice(0, -1)) : name === listed) return reason
  }
  return undefined
}
