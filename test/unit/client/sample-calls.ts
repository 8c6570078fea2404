// A right use of every public call. arguments.test.ts spoils each in every way that it knows.
import { ConditionalMutation, iterators, Key, lexicoders, Mutation, Range } from '../../../src/index.js'
import { defineFilter } from '../../../src/plugin.js'

export interface Sample {
  readonly needed: unknown[]
  readonly optional: unknown[]
}

/** Marks a value whose names, whole inside or very type are the caller's to choose. */
export class Free {
  constructor(
    readonly value: unknown,
    readonly what: 'names' | 'inside' | 'type' = 'names',
  ) {}
}

const call = (needed: unknown[] = [], ...optional: unknown[]): Sample[] => [{ needed, optional }]
const each = (owner: string, names: string, samples: Sample[]) =>
  Object.fromEntries(names.split(' ').map((name) => [owner + name, samples]))

const signal = { signal: new AbortController().signal }
const waiting = { ...signal, wait: true }
const properties = new Free({ 'table.file.max': '9' })
const anything = new Free('a', 'type')
const key = new Key({ row: 'r' })
const range = Range.all()
const mutation = new Mutation('r').put('f', 'q', 'v')
const conditional = new ConditionalMutation('r').ifAbsent('f', 'q').put('f', 'q', 'v')
const iterator = { ...iterators.keysOnly(), options: new Free({}) }
const columns = [{ family: 'f', qualifier: 'q' }]
const authorizations = ['a']
const parts = { row: 'r', family: 'f', qualifier: 'q', visibility: 'a' }
const cellOptions = { visibility: 'a', timestamp: 1 }
const bounds = { startInclusive: true, endInclusive: false }
const selection = { range, columns, authorizations, iterators: [iterator], offline: false }
const manner = { limit: 1, rowBufferBytes: 1, isolated: true, concurrency: 1, timeoutMs: 1, ...signal }
const scanning = { ...selection, ...manner, rowLimit: 1, reverse: true }
const writing = { memoryBytes: 9, batchBytes: 1, latencyMs: 1, timeoutMs: 1, ...signal }
const span = { after: 'a', through: 'b', ...waiting }
const creation = { timeType: 'logical', splits: ['m'], properties, iterators: [iterator], defaultIterators: true }
const cloning = { flush: true, properties, exclude: ['a'] }
const target = { table: 't', ...signal }
const permission = { table: 't', permission: 'READ' }
const login = { user: 'u', password: 'p', log: 'warn', timeoutMs: 1 }
// The file is absent, so the call ends before it dials anything.
const connection = {
  servers: ['nats://127.0.0.1:1'],
  instance: 'i',
  configFile: '/absent/client.conf',
  ssl: true,
  ...login,
}
const placed = { name: 'n', priority: 3 }
const filtering = { ...placed, negate: false }
const combining = { ...placed, columns, reduceOnFullCompactionOnly: false }
const terms = { ...placed, terms: ['a'], without: ['b'] }
const tracing = { sampler: () => true, parent: 'p', service: 's' }
const work = () => () => true
const configurable = { create: work, options: new Free({ least: 'The least value' }) }
const coder = new Free(lexicoders.string, 'inside')
const fields = new Free({ id: 'a' }, 'inside')
const following = { from: 'now', follow: false, range, columns, authorizations, timeoutMs: 1 }
const viewing = { range, reverse: true, rowLimit: 1, timeoutMs: 1, snapshot: 's', authorizations, ...signal }
const CODERS = 'bigInteger bytes date double integer long string uinteger ulong uuid list() pair() reverse() tuple()'

const DATA_CALLS: Record<string, Sample[]> = {
  view: call(['t', { key: new Free({ id: coder }), columns: new Free({ name: coder }) }]),
  withAuthorizations: call([authorizations]),
  write: call(['t', mutation], signal),
  increment: call(['t', 'r', 'f', 'n'], 2, { visibility: '', authorizations, ...signal }),
  deleteRow: call(['t', 'r'], { authorizations, ...signal }),
  writer: call(['t'], writing),
  multiWriter: call([], writing),
  conditionalWriter: call(['t'], { authorizations, timeoutMs: 1 }),
  deleteCells: call(['t', scanning]),
  get: [
    ...call(['t', 'r'], { columns, authorizations, ...signal }),
    ...call(['t', 'r', 'f', 'q'], { visibility: 'a', authorizations, ...signal }),
  ],
  ...each('', 'scan batchScan count', call(['t'], scanning)),
  changes: call(['t'], { ...following, ...signal }),
  maxRow: call(['t'], { ...selection, ...manner }),
  page: call(['t'], { ...selection, rowLimit: 1, cursor: 'c', reverse: true, ...signal }),
  inputSplits: call(['t'], { ...selection, ...signal }),
  scanSplit: call([new Free({ version: 1, table: 't', server: 's', selection: anything })], manner),
  close: call(),
}

export const SAMPLE_CALLS: Record<string, Sample[]> = {
  // It names both a folder and memory, so the call ends before it opens anything.
  open: call([{ dir: 'd', memory: true, server: false, name: 'n', settings: properties, ...login }]),
  connect: call([], connection),
  readRFile: call(['/absent/f.rf'], { range }),
  'RFileWriter.create': call(['/'], { compression: 'gz', blockBytes: 9 }),
  'RFileWriter#append': call([{ ...parts, timestamp: 1, deleted: false }], 'v'),
  ...each('RFileWriter#', 'close abort', call()),
  'new RangePartitioner': call([['m']]),
  'RangePartitioner#partitionOf': call(['r']),
  'RangePartitioner#rangeOf': call([0]),

  'new Key': call([{ ...parts, timestamp: 1, deleted: false }]),
  'Key.first': call([parts]),
  'Key.compare': call([key, key]),
  'Key#following': call(['row']),
  'new Range': call([key], key, bounds),
  'Range.all': call(),
  'Range.rows': call(['a'], 'b', bounds),
  'Range.exact': call(['r'], 'f', 'q', 'a'),
  'Range.prefix': call(['r'], 'f', 'q'),
  'Range.merge': call([[range]]),
  'Range#isEmpty': call(),
  'Range#contains': call([key]),
  'Range#intersect': call([range]),
  ...each('new ', 'Mutation ConditionalMutation', call(['r'])),
  'Mutation#put': call(['f', 'q', 'v'], cellOptions),
  'Mutation#delete': call(['f', 'q'], cellOptions),
  'ConditionalMutation#ifEquals': call(['f', 'q', 'v'], { ...cellOptions, iterators: [iterator] }),
  'ConditionalMutation#ifAbsent': call(['f', 'q'], { ...cellOptions, iterators: [iterator] }),
  ...each('Visibility.', 'parse quote', call(['a'])),
  'Visibility#allows': call([authorizations]),

  'Database#instance': call([], signal),
  'Database#login': call(['u', 'p'], signal),
  ...Object.fromEntries(
    Object.entries(DATA_CALLS).flatMap(([name, samples]) => [
      [`Database#${name}`, samples],
      [`NarrowedDatabase#${name}`, samples],
    ]),
  ),
  ...each('View#', 'get delete', call([fields], { authorizations, ...signal })),
  'View#put': call([[fields]], { ...cellOptions, ...signal }),
  ...each('View#', 'scan count', call([], viewing)),
  'View#page': call([], { ...viewing, cursor: 'c' }),
  'View#range': call([fields], { start: anything, end: anything, ...bounds }),
  'View#row': call([fields]),
  'View#mutation': call([fields], cellOptions),
  'codecs.json': call(),
  'codecs.text.encode': call(['a']),
  'codecs.number.encode': call([1]),
  'codecs.boolean.encode': call([true]),
  'codecs.date.encode': call([new Date(0)]),
  ...each('codecs.', 'text.decode number.decode boolean.decode date.decode', call([Buffer.of(0)])),
  ...each('Scan#', 'batches rows toArray', call()),
  ...each('ChangeFeed#', 'cursor toArray', call()),
  'Writer#add': call([mutation]),
  'MultiWriter#add': call(['t', mutation]),
  ...each('', 'Writer#flush Writer#close MultiWriter#flush MultiWriter#close', call()),
  'ConditionalWriter#write': call([conditional], signal),
  'ConditionalWriter#writeAll': call([[conditional]], signal),

  ...each('', 'Tables#list Namespaces#list Users#list Servers#list Servers#stopAll Fate#list', call([], signal)),
  ...each('Tables#', 'describe exists cancelCompactions localityGroups splits tablets', call(['t'], signal)),
  'Tables#create': call(['t'], {
    ...creation,
    ttlMs: 1,
    ifNotExists: true,
    copySplitsFrom: 'u',
    copySettingsFrom: 'u',
    ...signal,
  }),
  ...each('Tables#', 'online offline', call(['t'], waiting)),
  'Tables#delete': call(['t'], { purge: true, ...waiting }),
  'Tables#undelete': call(['t'], { id: '1', newName: 'u', ...signal }),
  'Tables#purge': call(['t'], { id: '1', ...signal }),
  'Tables#listDeleted': call([], signal),
  'Snapshots#create': call(['t', 's'], { ttlMs: 1, ...signal }),
  'Snapshots#list': call([], target),
  'Snapshots#cursor': call(['s'], signal),
  'Snapshots#delete': call(['s'], signal),
  'Snapshots#restore': call(['s', 'u'], signal),
  ...each('', 'Tables#rename Namespaces#rename', call(['t', 'u'], signal)),
  'Tables#clone': call(['t', 'u'], { ...cloning, ...signal }),
  ...each('', 'Tables#merge Tables#flush operations.merge operations.flush', call(['t'], span)),
  'Tables#mergeBySize': call(['t', 9], { after: 'a', through: 'b', force: true, ...signal }),
  ...each('', 'Tables#deleteRows operations.deleteRows', call(['t', span])),
  ...each('', 'Tables#compact operations.compact', call(['t'], { ...span, flush: true, iterators: [iterator] })),
  'Tables#setLocalityGroups': call(['t', new Free({ group: ['f'] })], signal),
  'Tables#diskUsage': call([['t']], { history: true, ...signal }),
  'Tables#importDirectory': call(['t', 'd'], { failures: 'f', setTime: true, ...waiting }),
  'Tables#export': call(['t', 'd'], { copyFiles: true, ...waiting }),
  'Tables#import': call(['t', 'd'], waiting),
  'Tables#addSplits': call(['t', ['m']], signal),
  'operations.create': call(['t'], creation),
  ...each('operations.', 'online offline', call(['t'])),
  'operations.delete': call(['t'], { purge: true }),
  'operations.rename': call(['t', 'u']),
  'operations.clone': call(['t', 'u'], cloning),
  'operations.addSplits': call(['t', ['m']]),
  ...each('Namespaces#', 'exists delete', call(['n'], signal)),
  'Namespaces#create': call(['n'], { copySettingsFrom: 'm', properties, ...signal }),
  ...each('Settings#', 'get layers', call([], { namespace: 'n', ...target })),
  'Settings#set': call([properties], target),
  'Settings#remove': call([['a']], target),
  'Iterators#list': call([{ ...target, scopes: ['scan'] }]),
  'Iterators#attach': call([iterator, { ...target, scopes: ['scan'] }]),
  'Iterators#remove': call(['n', { ...target, scopes: ['scan'] }]),
  'Constraints#list': call([target]),
  'Constraints#add': call(['visibility', target]),
  'Constraints#remove': call([1, target]),
  ...each('Users#', 'create changePassword authenticate', call(['u', 'p'], signal)),
  ...each('Users#', 'drop authorizations permissions', call(['u'], signal)),
  ...each('Users#', 'setAuthorizations addAuthorizations', call(['u', authorizations], signal)),
  ...each('Users#', 'grant revoke hasPermission', call(['u', permission], signal)),
  ...each('', 'Servers#stop Servers#ping Fate#fail Fate#delete Tracing#read', call(['a'], signal)),
  ...each('Servers#', 'scans compactions', call([], { server: 's', ...signal })),
  'Tracing#trace': call(['n', work], tracing),
  'Tracing#span': call(['n', work], new Free({ annotate: work }, 'inside')),
  'Tracing#start': call(['n'], tracing),
  'Tracing#flush': call(),
  'Tracing#list': call([], { limit: 1, ...signal }),
  'span.set': call(['n'], anything),
  'span.annotate': call(['a']),
  'span.end': call([], anything),
  ...each('samplers.', 'count probability', call([1])),

  ...each('iterators.', 'sum max min sumArray', call([{ ...combining, lossy: true, type: 'STRING' }])),
  ...each('iterators.', 'decimalSum decimalMax decimalMin', call([{ ...combining, lossy: true }])),
  'iterators.stats': call([{ ...combining, radix: 10 }]),
  'iterators.aggregate': call([{ ...placed, columns: [['f', 'StringSummation']] }]),
  'iterators.versions': call([], { ...placed, maxVersions: 2 }),
  'iterators.ageOff': call([{ ...filtering, ttlMs: 1, currentTime: new Date(0) }]),
  'iterators.columnAgeOff': call([{ ...filtering, ttlMs: [['f', 1]] }]),
  'iterators.timestamps': call([{ ...filtering, start: 1, end: 2n, ...bounds }]),
  'iterators.columnSlice': call([{ ...filtering, start: 'a', end: 'b', ...bounds }]),
  'iterators.requireVisibility': call([], filtering),
  'iterators.visibility': call([{ ...filtering, authorizations, filterInvalid: false }]),
  'iterators.grep': call([{ ...filtering, term: 'a' }]),
  'iterators.regex': call([
    {
      ...filtering,
      row: 'r',
      family: 'f',
      qualifier: 'q',
      value: 'v',
      orFields: true,
      matchSubstring: true,
      encoding: 'UTF-8',
    },
  ]),
  ...each('iterators.', 'rowDeleting keysOnly familyCounts devNull debug', call([], placed)),
  'iterators.firstEntryInRow': call([], { ...placed, scansBeforeSeek: 1 }),
  ...each('iterators.', 'wholeFamily wholeRow', call([], { ...placed, maxBufferSize: '1M' })),
  'iterators.largeRows': call([{ ...placed, maxColumns: 1 }]),
  'iterators.intersect': call([terms]),
  'iterators.indexedDocuments': call([{ ...terms, indexFamily: 'i', docFamily: 'e' }]),
  ...each(
    'iterators.',
    'decodeWholeRow decodeWholeFamily',
    call([Object.assign(new Key(parts), { value: Buffer.alloc(4) })]),
  ),
  'iterators.deleteRow': call(['r'], { timestamp: 1 }),
  'iterators.encodeNumbers': call([[1], 'STRING']),
  'iterators.encodeNumber': call([1, 'STRING']),
  ...each('iterators.', 'decodeNumbers decodeNumber', call(['1', 'STRING'])),

  ...each('lexicoders.', 'list reverse tuple', call([coder])),
  'lexicoders.tuple().range': call([[]], { start: anything, end: anything, ...bounds }),
  'lexicoders.pair': call([coder, coder]),
  ...each('lexicoders.', CODERS.replace(/\S+/g, '$&.encode'), call([], anything)),
  ...each('lexicoders.', CODERS.replace(/\S+/g, '$&.decode'), call([Buffer.of(0)])),

  ...each('define', 'Iterator Filter Combiner RowFilter RowEncoder', call([configurable])),
  defineTransformer: call([{ ...configurable, keeps: 'row' }]),
  defineConstraint: call([{ check: work }]),
  defineFormatter: call([{ format: work, interpret: work }]),
  defineBalancer: call([{ balance: work }]),
  defineCompactionStrategy: call([{ choose: work }]),
  defineAuthenticator: call([{ authenticate: work }]),
  defineAuthorizor: call([{ authorizations: work }]),
  definePermissionHandler: call([{ has: work }]),
  testIterator: call([
    new Free(defineFilter({ create: work }), 'inside'),
    { entries: [{ key, value: 'v' }], options: new Free({}), scope: 'scan', fullCompaction: false, now: 0 },
  ]),

  // It asks for no tablet server, so the call ends before it starts anything.
  'MiniCluster.start': call([
    { dir: 'd', tservers: 0, tracer: true, detached: true, password: 'p', settings: properties },
  ]),
  'MiniCluster#add': call(['gc', 'n'], properties),
  'MiniCluster#addMonitor': call([], 'n', new Free({ 'monitor.port.client': '1' })),
  ...each('MiniCluster#', 'process addIdentity', call(['n'])),
  'MiniCluster#connect': call([], connection),
  ...each('MiniCluster#', 'stop kill', call()),
  ...each('ServiceProcess#', 'start exited kill pause resume', call()),
  'ServiceProcess#stop': call([], 1),
}

/** Without `db`, which the test adds. */
export const SAMPLE_INPUTS: Record<string, object> = {
  writerMachine: { table: 't', memoryBytes: 9, batchBytes: 1, latencyMs: 1, timeoutMs: 1 },
  scannerMachine: { table: 't', ...selection, limit: 1, concurrency: 1 },
  changesMachine: { table: 't', ...following },
  operationMachine: { operation: { name: 'flushTable', arguments: anything }, wait: true },
}
