// The registry of settings. Names that Accumulo has keep its spelling and meaning.

import type { Properties } from '../base/codec.js'
import { hasCode } from '../base/errors.js'
import { toBytes } from '../data/bytes.js'
import { Visibility } from '../data/visibility.js'
import { listedReason } from './inapplicable.js'
import {
  cacheSize,
  count,
  duration,
  durationOrZero,
  flag,
  fraction,
  list,
  oneOf,
  orUnlimited,
  port,
  size,
  text,
  timeLimit,
  type ValueType,
} from './value-types.js'

export interface Property<T> {
  readonly type: ValueType<T>
  readonly fallback: string
  readonly description: string
  /** It is read when a process starts, so only the site file or a variable can set it. So is every `instance.` name. */
  readonly siteOnly?: boolean
  /** Its value never leaves the process that was given it. */
  readonly sensitive?: boolean
}

function property<T>(type: ValueType<T>, fallback: string, description: string): Property<T> {
  return { type, fallback, description }
}

function siteOnly<T>(type: ValueType<T>, fallback: string, description: string): Property<T> {
  return { type, fallback, description, siteOnly: true }
}

function sensitive<T>(type: ValueType<T>, description: string): Property<T> {
  return { ...siteOnly(type, '', description), sensitive: true }
}

function quota(type: ValueType<number>, description: string): Property<number> {
  return property(orUnlimited(type), 'unlimited', description)
}

const label: ValueType<Buffer> = {
  expected: 'a visibility label',
  parse(value) {
    try {
      Visibility.parse(value)
      return toBytes(value)
    } catch (error) {
      if (hasCode(error, 'BAD_VISIBILITY')) return undefined
      throw error
    }
  },
}

export const CONTEXT_PREFIX = 'general.vfs.context.classpath.'
/** A user's id follows. */
export const READER_PREFIX = 'table.security.combiner.reader.'
export const DEFAULT_LABEL = 'table.security.scan.visibility.default'
export const QUOTA_PREFIX = 'quota.'
export const STRATEGY_OPTION_PREFIX = 'table.majc.compaction.strategy.opts.'
export const DEFAULT_STRATEGY = 'org.apache.accumulo.tserver.compaction.DefaultCompactionStrategy'
const BALANCERS = 'org.apache.accumulo.server.master.balancer'
export const BUILT_IN_BALANCERS: readonly string[] = [
  `${BALANCERS}.TableLoadBalancer`,
  `${BALANCERS}.DefaultLoadBalancer`,
]

const KEY_FUNCTORS = 'org.apache.accumulo.core.file.keyfunctor'

export const PROPERTIES = {
  'instance.name': property(text, 'moraine', 'Tells this cluster from others on the same services.'),
  // Addresses count as sensitive, since a URL can hold a password.
  'instance.nats.servers': sensitive(list, 'The NATS servers, such as nats://host:4222.'),
  'instance.nats.user': sensitive(text, 'The NATS user.'),
  'instance.nats.password': sensitive(text, 'The password of the NATS user.'),
  'instance.nats.token': sensitive(text, 'A NATS token, instead of a user.'),
  'instance.nats.inbox.prefix': sensitive(text, 'Where replies arrive. It starts with _INBOX, which is the default.'),
  'instance.nats.credentials.file': siteOnly(text, '', 'A NATS credentials file, instead of a user.'),
  'instance.nats.domain': siteOnly(text, '', 'The JetStream domain that holds the logs, if it is not the local one.'),
  'instance.nats.log.max.bytes': siteOnly(
    cacheSize,
    '0',
    "The max_bytes of each log's stream, which NATS sets aside. 0 gives none, unless the account demands one.",
  ),
  'instance.nats.tls.handshake.first': siteOnly(
    flag,
    'false',
    'Start TLS before NATS greets, for servers with handshake_first.',
  ),
  'instance.rpc.ssl.enabled': property(flag, 'false', 'Every link to NATS, etcd and S3 must use TLS.'),
  'instance.rpc.ssl.clientAuth': property(flag, 'false', 'Present the certificate in the key store on TLS links.'),
  'instance.s3.public.authorities': property(
    flag,
    'false',
    'Check S3 against public authorities, not the trust store.',
  ),
  'rpc.javax.net.ssl.keyStore': siteOnly(
    text,
    '',
    'A PEM, PKCS#12 or JKS file with a private key and its certificates.',
  ),
  'rpc.javax.net.ssl.keyStorePassword': sensitive(text, 'The password of the key store.'),
  'rpc.javax.net.ssl.trustStore': siteOnly(text, '', 'A PEM, PKCS#12 or JKS file with the authorities to trust.'),
  'rpc.javax.net.ssl.trustStorePassword': sensitive(text, 'The password of the trust store.'),
  'general.security.credential.provider.paths': siteOnly(list, '', 'Files and folders that hold sensitive properties.'),
  'instance.etcd.endpoints': sensitive(list, 'The etcd members, such as http://host:2379.'),
  'instance.etcd.user': sensitive(text, 'The etcd user.'),
  'instance.etcd.password': sensitive(text, 'The password of the etcd user.'),
  'instance.s3.endpoint': sensitive(text, 'The server of the s3:// volumes, such as https://host:9000.'),
  'instance.s3.region': property(text, 'us-east-1', 'The region of the s3:// volumes.'),
  'instance.s3.access.key': sensitive(text, 'The S3 access key.'),
  'instance.s3.secret.key': sensitive(text, 'The S3 secret key.'),
  'instance.s3.session.token': sensitive(text, 'The session token of temporary S3 keys.'),
  'instance.s3.credentials': property(
    oneOf({ keys: 'keys', role: 'role', 'web-identity': 'web-identity' }),
    'keys',
    "Where S3 keys come from: these settings, the machine's or container's role, or a web identity.",
  ),
  'instance.s3.credentials.endpoint': property(
    text,
    '',
    "The metadata service of a role, or the token service of a web identity. The default is Amazon's.",
  ),
  'instance.s3.addressing': property(
    oneOf({ path: 'path', 'virtual-host': 'virtual-host' }),
    'path',
    "Whether a bucket's name goes into the path, or before the host's name.",
  ),
  'instance.s3.encryption': property(
    oneOf({ none: 'none', AES256: 'AES256', 'aws:kms': 'aws:kms', 'aws:kms:dsse': 'aws:kms:dsse' }),
    'none',
    "The server-side encryption that new files ask for. With none, the bucket's own rule applies.",
  ),
  'instance.s3.encryption.key': property(text, '', "The id of the KMS key. The default is the account's own."),
  'instance.s3.part.size': property(
    size,
    '8M',
    'The size of the parts of an upload, from 5M to 1G. A file has at most 10,000.',
  ),
  'instance.secret': sensitive(
    text,
    'What servers prove to each other, and sign tokens with. The same on every server.',
  ),
  'instance.security.authenticator': property(
    text,
    '',
    'A plug-in that checks passwords, instead of the stored hashes.',
  ),
  'instance.security.authorizor': property(text, '', 'A plug-in that gives each user their authorizations.'),
  'instance.security.permissionHandler': property(text, '', 'A plug-in that decides who has a permission.'),
  'instance.security.token.lifetime': property(
    duration,
    '15m',
    'How long a token is good. Clients then log in again by themselves.',
  ),
  'instance.lease': property(duration, '5s', 'How long a silent process keeps its locks. Fail-over starts after it.'),
  'instance.volumes': property(list, '', 'The URIs under which files are written.'),
  'instance.volumes.replacements': property(
    list,
    '',
    'Pairs `OLD NEW` of URIs: files named under OLD are read from NEW.',
  ),
  'instance.s3.buckets': sensitive(
    list,
    'Buckets on other servers, each as https://ACCESS:SECRET@host:9000/BUCKET?region=NAME.',
  ),
  'instance.retry.window': property(
    duration,
    '10m',
    'How long servers remember applied writes and finished operations, so that a resend gets its first outcome. ' +
      'It counts running time, so no wall clock affects it.',
  ),

  'general.dynamic.classpaths': siteOnly(list, '', 'The local folders that hold plug-ins.'),
  'general.vfs.classpaths': siteOnly(list, '', 'The folders on a volume that hold plug-ins.'),
  'general.plugins.memory.max': property(
    size,
    '512M',
    'The memory at which the thread of a plug-in iterator is stopped.',
  ),
  'general.plugins.timeout': property(
    duration,
    '10s',
    'How long a plug-in iterator may go without getting a cell further.',
  ),
  'general.plugins.threads': siteOnly(
    flag,
    'true',
    'Whether plug-in iterators run in threads. If not, nothing can stop one.',
  ),
  'general.plugins.refresh': property(duration, '5s', 'How long a plug-in is used before its file is read again.'),

  'master.tablet.balancer': property(
    text,
    BUILT_IN_BALANCERS[0]!,
    'Places the tablets of user tables that have no balancer of their own.',
  ),
  'master.tablet.scan.interval': property(
    duration,
    '10s',
    'How often the master reads all tablets, in case it has missed a change. It waits at least 1 ms for each tablet.',
  ),
  'master.migrations.max': property(count, '50', 'The most tablets that the balancer moves at once.'),
  'master.table.tablets.max': property(
    count,
    '20000',
    'Splits that are asked for may give a table this many tablets for each tablet server. Automatic splits go beyond it.',
  ),
  'master.deleted.tables.max': property(
    count,
    '1000',
    'The most deleted tables that are kept. Beyond it, the creator who has the most loses the oldest, with a warning.',
  ),
  'master.fate.open.max': property(
    count,
    '1000',
    'The most unfinished table operations. Further ones wait at the client.',
  ),

  'tserver.memory.maps.max': property(
    size,
    '256M',
    'Memory for cells not yet flushed. At this limit writers are held back.',
  ),
  'tserver.hold.time.max': property(
    timeLimit,
    '5m',
    'A server whose memory stays full this long gives up its tablets and starts afresh, unless its flushes fail for a cause that an operator must mend.',
  ),
  'tserver.compaction.warn.time': property(timeLimit, '10m', 'A flush or compaction that runs this long is logged.'),
  'tserver.memory.tablet.max': property(size, '48M', 'A tablet flushes when it holds this much in memory.'),
  'tserver.cache.data.size': property(cacheSize, '128M', 'Memory for data blocks.'),
  'tserver.cache.index.size': property(cacheSize, '64M', 'Memory for file indexes and bloom filters.'),
  'tserver.cache.disk.size': siteOnly(
    cacheSize,
    '10G',
    'Local disk for copies of the files in S3. The cache never takes more than half of the free room.',
  ),
  'tserver.cache.disk.dir': siteOnly(
    text,
    '',
    'Where each server makes its folder for those copies. The default is ~/.cache, or else /var/tmp.',
  ),
  'tserver.compaction.minor.concurrent.max': property(count, '4', 'The most flushes of user tablets at once.'),
  'tserver.compaction.major.concurrent.max': property(count, '2', 'The most major compactions at once.'),
  'tserver.compaction.major.delay': property(
    duration,
    '1s',
    'How often a server looks for tablets to flush, compact or split.',
  ),
  'tserver.compaction.major.thread.files.open.max': property(
    count,
    '10',
    'The most files in one automatic compaction. A tablet far over table.file.max, as after a large merge, may exceed it.',
  ),
  'tserver.walog.max.size': property(
    size,
    '256M',
    'Tablets that keep the log longer than this are flushed. It bounds the time that recovery takes.',
  ),
  'tserver.walog.max.records': property(
    count,
    '10000',
    'Tablets that keep more records than this in the log are flushed. A replicated log is recovered a record at a time.',
  ),
  'tserver.wal.replication': siteOnly(count, '1', 'How many NATS servers hold each log, from 1 to 5.'),
  'tserver.session.idle.max': property(
    duration,
    '1m',
    'A scan that nobody reads for this long is dropped. Its client resumes it.',
  ),
  'tserver.session.max': property(count, '2000', 'The most open scans. Beyond it the longest idle one is dropped.'),
  'tserver.iterators.max': property(
    count,
    '100',
    "The most iterators in one scan or compaction, with the table's own.",
  ),
  'tserver.iterators.copies.max': property(
    count,
    '512',
    'The most copies of its cells that the iterators of one scan or compaction may read side by side. A row filter doubles the copies beneath it, and an intersection takes one for each term.',
  ),
  'tserver.clock.jump.wait': property(
    duration,
    '7d',
    'After the wall clock has jumped, flushes and compactions go on ageing cells by the old time for this long.',
  ),
  'tserver.tablet.load.concurrent.max': property(
    count,
    '200',
    'The most user tablets that a server loads at once. One that a caller waits for, or that needs recovery, never queues.',
  ),
  'tserver.stop.timeout': property(
    duration,
    '1m',
    'How long a stopping server tries to flush. The rest is recovered from its log.',
  ),

  'gc.cycle.start': property(duration, '10s', 'The wait before the collector first runs.'),
  'gc.cycle.delay': property(duration, '1m', 'The wait between rounds of the collector.'),

  'monitor.port.client': siteOnly(port, '50095', "The port of the monitor's page. 0 picks a free one."),
  'monitor.bind': siteOnly(
    text,
    '127.0.0.1',
    'The address that the monitor listens on. Any but loopback needs a login.',
  ),
  'monitor.hosts': siteOnly(
    list,
    '',
    'More host names under which the monitor is reached. With any, it needs a login.',
  ),
  'monitor.banner.text': property(text, '', 'A line at the top of every page of the monitor.'),
  'monitor.banner.color': property(text, '#c4c4c4', "The colour of the banner's text, as in CSS."),
  'monitor.banner.background': property(text, '#304065', "The colour of the banner's background, as in CSS."),

  'trace.table': property(text, 'trace', 'The table in which tracers store spans. They create it for the first span.'),
  'trace.rate.max': property(
    size,
    '64K',
    "The bytes of spans that a tracer takes each second for one user. A minute's worth may come at once.",
  ),
  'trace.otlp.endpoint': sensitive(text, 'The URL to which tracers also send spans, as OTLP over HTTP.'),
  'trace.otlp.headers': sensitive(list, 'Headers for the OTLP endpoint, each as NAME=VALUE.'),

  'table.split.threshold': property(size, '1G', 'A tablet splits when its files are larger than this.'),
  'table.file.max': property(count, '15', 'At this many files, a flush merges memory with the newest file.'),
  'table.compaction.major.ratio': property(
    fraction('a number of at least 1', (value) => value >= 1),
    '3',
    'Files adjacent in age are compacted when together they are more than this many times the largest of them.',
  ),
  'table.compaction.minor.idle': property(duration, '5m', 'A tablet that gets no writes for this long is flushed.'),
  'table.compaction.major.everything.idle': property(
    timeLimit,
    '1h',
    'A tablet that gets no writes for this long is compacted to one file, when its server has no other compaction to do. Not with a plug-in strategy.',
  ),
  'table.majc.compaction.strategy': property(text, DEFAULT_STRATEGY, 'Chooses the files of automatic compactions.'),
  'table.balancer': property(text, BUILT_IN_BALANCERS[1]!, "Places the table's tablets."),
  'table.classpath.context': property(
    text,
    '',
    "The context whose folders are searched first for the table's plug-ins.",
  ),
  'table.formatter': property(
    text,
    'org.apache.accumulo.core.util.format.DefaultFormatter',
    'How the shell prints cells.',
  ),
  'table.interepreter': property(
    text,
    'org.apache.accumulo.core.util.interpret.DefaultScanInterpreter',
    "How the shell reads the rows and columns of a scan. The spelling is Accumulo's.",
  ),
  'table.walog.enabled': property(
    flag,
    'true',
    "False skips the log. When a server crashes or loses its lease, every write made since its tablet's last flush began is then lost, though it was acknowledged: deletes and conditional writes too. Mutations are lost whole. A flush, a move and a clean stop lose nothing.",
  ),
  'table.failures.ignore': property(
    flag,
    'false',
    'True lets scans skip what they cannot read of a missing or damaged file, and logs it. Cells that the file deleted or replaced can then show. Compactions and conditions never skip.',
  ),
  'table.file.compress.type': property(
    oneOf({ gz: 'gz', snappy: 'snappy', none: 'none' }),
    'snappy',
    'The codec of new files.',
  ),
  'table.file.compress.blocksize': property(size, '4K', 'The size of a data block before compression.'),
  'table.file.compress.blocksize.index': property(size, '128K', 'The size of an index block before compression.'),
  'table.bloom.enabled': property(flag, 'true', 'Whether new files get a bloom filter.'),
  'table.bloom.error.rate': property(
    fraction('a share between 0 and 1, such as 0.5%', (value) => value > 0 && value < 1),
    '0.5%',
    'The share of look-ups for absent keys that a bloom filter lets through.',
  ),
  'table.bloom.key.functor': property(
    oneOf({
      [`${KEY_FUNCTORS}.RowFunctor`]: 'row',
      [`${KEY_FUNCTORS}.ColumnFamilyFunctor`]: 'family',
      [`${KEY_FUNCTORS}.ColumnQualifierFunctor`]: 'qualifier',
    } as const),
    `${KEY_FUNCTORS}.RowFunctor`,
    'How much of the key a bloom filter covers.',
  ),
  'table.cache.block.enable': property(flag, 'true', 'Whether scans keep data blocks in the cache.'),
  'table.cache.index.enable': property(flag, 'true', 'Whether scans keep index blocks in the cache.'),
  'table.groups.enabled': property(
    list,
    '',
    'The locality groups in use. `table.group.NAME` lists the families of each.',
  ),
  'table.changes.retention': property(
    durationOrZero,
    '0',
    "How long the table's change feed keeps each change. With 0 it has no feed.",
  ),
  'table.delete.retention': property(
    durationOrZero,
    '1d',
    'How long a deleted table can be brought back. In an instance that release 0.1.0 made, the default is 0.',
  ),
  'table.snapshot.interval': property(timeLimit, '0', 'A snapshot of the table is taken this often. 0 takes none.'),
  'table.snapshot.keep': property(count, '7', 'How many of the snapshots taken for table.snapshot.interval are kept.'),
  'table.scan.max.memory': property(size, '512K', 'The size at which a server ends a page of a scan.'),
  'table.security.scan.visibility.default': property(label, '', 'The label that scans assume for cells without one.'),

  'quota.requests.rate': quota(count, 'The reads and writes a second of a user or namespace, at each tablet server.'),
  'quota.bytes.rate': quota(size, 'The bytes a second that its reads and writes move, at each tablet server.'),
  'quota.scans.max': quota(count, 'The scans that it has open at each tablet server.'),
  'quota.storage.max': quota(size, 'The size of its tables, in files and in memory, at which they take only deletes.'),
  'quota.tables.max': quota(count, 'The tables that a namespace holds, or that a user has created.'),
  'quota.tablets.max': quota(count, 'The tablets of those tables.'),
} as const satisfies Record<string, Property<unknown>>

export type PropertyName = keyof typeof PROPERTIES
export type PropertyValue<Name extends PropertyName> = (typeof PROPERTIES)[Name] extends Property<infer T> ? T : never

export function isPropertyName(name: string): name is PropertyName {
  return Object.hasOwn(PROPERTIES, name)
}

export function isSiteOnly(name: string): boolean {
  return name.startsWith('instance.') || (isPropertyName(name) && PROPERTIES[name].siteOnly === true)
}

/** Why setting it changes nothing, for one of Accumulo's properties that does not apply. */
export function whyInapplicable(name: string): string | undefined {
  return isPropertyName(name) ? undefined : listedReason(name)
}

function isSensitive(name: string): boolean {
  if (isPropertyName(name)) return PROPERTIES[name].sensitive === true
  return whyInapplicable(name) !== undefined && /secret|password|token/i.test(name)
}

export function withoutSensitive(properties: Properties): Properties {
  return Object.fromEntries(Object.entries(properties).filter(([name]) => !isSensitive(name)))
}
