// Everything that an actor may ask of the world. Adapters fail with MoraineError, bound every call by a deadline, and
// never turn a failed look-up into "nothing there". After TIMEOUT or UNAVAILABLE a write may have happened, or may
// still happen later.

import type { IteratorDefinition } from '../iterators/definition.js'
import type { Metrics } from './metrics.js'
import type { RecentWarnings } from './recent-warnings.js'
import type { Span } from './span.js'

export type Cancel = () => void

export interface Clock {
  /** Wall-clock milliseconds. It may jump either way. */
  now(): number
  /** Milliseconds from an arbitrary origin. It never goes back, and runs on while the process is paused. */
  monotonic(): number
  after(delayMs: number, callback: () => void): Cancel
  /** Resolves after waiting I/O and timers have had a turn. */
  yield(): Promise<void>
}

export interface Random {
  /** Uniform in [0, 1). */
  next(): number
  /** Fit for secrets, outside the simulation. */
  bytes(length: number): Buffer
}

export interface RequestOptions {
  /** The longest wait without progress. A large message may take longer as a whole. */
  readonly timeoutMs: number
  readonly signal?: AbortSignal | undefined
}

export interface Subscription {
  /** Takes no more messages. Requests already being handled still get their replies. */
  close(): void
}

/** The most that a request, reply or broadcast may hold. Adapters chunk what their transport cannot carry whole. */
export const MESSAGE_BYTES_MAX: number = 160 * 1024 * 1024

/**
 * Subjects are dot-separated tokens of letters, digits, `_` and `-`, without wildcards. Messages may be lost, delayed,
 * repeated or reordered. Neither side may change a payload after handing it over.
 */
export interface Bus {
  /** Set if this one only passes its requests on to another, whose servers run in this process. */
  readonly inner?: Bus
  /** Fails with NO_RESPONDER (nobody got it), TOO_LARGE, TIMEOUT, UNAVAILABLE, CLOSED or the signal's `abortError`. */
  request(subject: string, payload: Buffer, options: RequestOptions): Promise<Buffer>
  /** Resolves once requests can arrive. If several serve a subject, one gets each request. A rejection sends no reply. */
  serve(subject: string, handler: (payload: Buffer) => Promise<Buffer>): Promise<Subscription>
  /** Best effort, to every current subscriber. */
  publish(subject: string, payload: Buffer): void
  subscribe(subject: string, listener: (payload: Buffer) => void): Promise<Subscription>
}

export interface CoordinatorEntry {
  readonly key: string
  readonly value: Buffer
  /** The revision of the commit that last wrote the key. Revisions only grow, and are above 0. */
  readonly revision: number
}

/** Holds when the key was last written at `revision`; 0 means that the key is absent. */
export interface Condition {
  readonly key: string
  readonly revision: number
}

export const COMMIT_OPERATIONS_MAX = 128
export const COMMIT_BYTES_MAX: number = 1024 * 1024

/** No key may be written twice. Past either limit above it fails with TOO_LARGE. Without writes it only checks. */
export interface Commit {
  readonly conditions?: readonly Condition[]
  readonly puts?: ReadonlyArray<{ readonly key: string; readonly value: Buffer; readonly lease?: string }>
  readonly deletes?: readonly string[]
}

export interface Lease {
  /** Letters and digits, never reused. */
  readonly id: string
  /** At least what was asked for. The lease lasts this long from when its grant or last renewal was sent. */
  readonly ttlMs: number
}

/** A small, linearizable key-value store. Keys are printable ASCII. */
export interface Coordinator {
  get(key: string): Promise<CoordinatorEntry | undefined>
  /** One consistent snapshot, sorted by key. */
  list(prefix: string): Promise<CoordinatorEntry[]>
  /**
   * Atomic. Gives the commit's revision, or undefined if a condition did not hold. It is sent once, never retried
   * behind the caller's back. A put under a lease that has ended fails with FENCED.
   */
  commit(commit: Commit): Promise<number | undefined>
  grantLease(ttlMs: number): Promise<Lease>
  /** False once the lease has ended. Its keys are deleted when it ends. */
  renewLease(id: string): Promise<boolean>
  /** False only when the lease has ended for good. */
  leaseAlive(id: string): Promise<boolean>
  revokeLease(id: string): Promise<void>
  /** A hint that something under the prefix may have changed. Hints can be lost, so also read again on a timer. */
  watch(prefix: string, onChange: () => void): Subscription
}

export interface JournalRecord {
  readonly position: number
  readonly bytes: Buffer
}

/** Room set aside on a disk that all the stores share, so that a full store can still be opened, read and emptied. */
export interface DiskReserve {
  /** The disk was last found full. Until `requireRoom` succeeds, whatever is free belongs to the store's own records. */
  readonly isShort: boolean
  /** Space is being freed, so a write that finds none is worth another try. */
  readonly isReclaiming: boolean
  /** Says that a write found no room, and gives whether another try may find some. */
  foundFull(): boolean
  /** Whether the disk is full or nearly so, or writes keep finding it full. */
  isLow(): Promise<boolean>
  /** Says how to tell whether deleted tables hold space, which the master gives up once `isLow`. */
  spareWith(hasSpare: () => boolean): void
  /** Repeats `write` while it fails with STORAGE_FULL, giving the disk more of the reserve each time. */
  use<T>(write: () => Promise<T>): Promise<T>
  /** Makes the reserve whole and finds room beyond it. Otherwise it fails with STORAGE_FULL, or BUSY while reclaiming. */
  requireRoom(): Promise<void>
  /** Says that data is about to be deleted. If the disk is nearly full, garbage is collected eagerly for a while. */
  reclaim(): Promise<void>
  /** Says how to collect it. Undefined stops that. */
  collectWith(sweep: (() => Promise<void>) | undefined): void
}

/** A limit that is not set, or cannot be learnt, is infinite. */
export interface JournalSpace {
  /** For all logs together, and whatever else `usedBytes` counts. */
  readonly limitBytes: number
  readonly usedBytes: number
  readonly logBytesMax: number
}

/** What a journal needs when it is a service: it has limits of its own, and may hold an earlier instance's logs. */
export interface JournalService {
  /** An estimate. */
  space(log: string): Promise<JournalSpace>
  /** The id of the instance that created or claimed the log. Release 0.1.0 recorded none. */
  ownerOf(log: string): Promise<string | undefined>
  /** Does nothing if the log has an owner. */
  claim(log: string, owner: string): Promise<void>
  /** 0 for an empty log. */
  lastPosition(log: string): Promise<number>
  /** Asks every replica for a record that looks trimmed, and should not be. It is slow, and holds up the log's writer. */
  rescue(log: string, position: number): Promise<Buffer | undefined>
}

/** Append-only logs of opaque records, numbered from 1. A log's name has letters, digits, `_` and `-`. */
export interface Journal {
  readonly recordBytesMax: number
  /** Only a store in a folder has one. */
  readonly reserve?: DiskReserve | undefined
  /** Only a cluster has one. */
  readonly service?: JournalService
  /** Does nothing if the log exists. No other call creates one: they fail with NOT_FOUND. */
  create(log: string, owner?: string): Promise<void>
  /**
   * Resolves with the record's position once it is durable. Given `position`, it stores the record there or not at
   * all, and gives undefined when refused; read that position to learn why. STORAGE_FULL means that it was not stored.
   * The caller must not change `bytes` afterwards.
   */
  append(log: string, bytes: Buffer, position?: number): Promise<number | undefined>
  /** The stored records from `from` on, in order, at least to the end as of the call. Damage fails with CORRUPT. */
  read(log: string, from: number): AsyncIterable<JournalRecord>
  /** Undefined if nothing is stored there, yet or any more. Never answered by a lagging replica. */
  readAt(log: string, position: number): Promise<Buffer | undefined>
  /** May drop records before `position`, but never the last one. Dropped records can reappear. */
  trim(log: string, position: number): Promise<void>
  /** Does nothing if the log is absent. */
  remove(log: string): Promise<void>
  list(): Promise<string[]>
}

export interface VolumeEntry {
  readonly path: string
  readonly sizeBytes: number
}

/** A file being written. Await each call before the next. */
export interface Upload {
  /** The caller must not change `bytes` afterwards. */
  write(bytes: Buffer): Promise<void>
  /** Makes the whole file durable and visible at once. */
  finish(): Promise<void>
  /** Never fails. */
  abort(): Promise<void>
}

/** What a reader knows that a cache can use. A read without one is served from a cache, but adds nothing to it. */
export interface ReadHint {
  readonly fileBytes: number
  /** It belongs to a long scan, or comes ahead of any need, so it says nothing about what will be read again. */
  readonly isAhead: boolean
}

/** What a tablet server tells the local copies of a volume's files. */
export interface VolumeCache {
  readonly usedBytes: number
  /** Drops the copy now, as when the file's contents were found damaged. */
  forget(path: string): void
  /** Drops the copy as soon as the file is out of use. */
  release(path: string): void
  /** Call it often. It drops the files that are released or have long been out of use. */
  tend(pathsInUse: () => Iterable<string>): void
}

/** Small files on a local disk, for a cache. No call is durable or has a deadline, and any file may be damaged or vanish. */
export interface CacheDisk {
  list(): Promise<string[]>
  /** Fewer bytes if the file is shorter. */
  read(name: string, offset: number, length: number): Promise<Buffer>
  /** As a volume's. */
  readNow(name: string, offset: number, length: number, target: Buffer): boolean
  write(name: string, bytes: Buffer): Promise<void>
  /** Does nothing if the file is absent. */
  remove(name: string): Promise<void>
  freeBytes(): Promise<number>
}

/** Immutable files. Paths are relative, with `/` between their parts and no `.` or `..`. Errors name the file. */
export interface Volume {
  /** Only a tablet server's distant volume has one. */
  readonly cache?: VolumeCache
  /** Exactly `length` bytes. Fails with NOT_FOUND, or with CORRUPT when the file is shorter. */
  read(path: string, offset: number, length: number, hint?: ReadHint): Promise<Buffer>
  /**
   * Fills the first `length` bytes of `target` before it returns, if that takes less than asking `read` would. It never
   * throws: after false, for whatever reason, call `read`.
   */
  readNow?(path: string, offset: number, length: number, target: Buffer): boolean
  /** Fails with NOT_FOUND. */
  size(path: string): Promise<number>
  /** The caller never uses a path twice. */
  create(path: string): Promise<Upload>
  /** Makes a new file from one of `sizeBytes` inside the store. After false it has done nothing: read and write instead. */
  copy?(from: string, to: string, sizeBytes: number): Promise<boolean>
  /** The finished files at any depth below a directory, in no fixed order; '' is the top. */
  list(directory: string): AsyncIterable<VolumeEntry>
  /** Does nothing if the file is absent. */
  remove(path: string): Promise<void>
  /** Frees the space of unfinished uploads below a directory, except those that `keep` accepts. */
  discardUploads(directory: string, keep: (path: string) => boolean): Promise<void>
}

/** The folders of the machine that an embedded store runs on, for imports and exports. */
export interface HostFolders {
  /** The path is absolute. Fails with NOT_FOUND unless it exists or is to be created, and refuses the store's own. */
  open(directory: string, create: boolean): Promise<Volume & { close(): Promise<void> }>
}

/** `deflate` is one zlib stream; `snappy` is the raw format, without framing. */
export type Algorithm = 'deflate' | 'snappy'

/** Real adapters do all but small work off the event loop. The simulation's answers in a fixed order. */
export interface Compressor {
  compress(algorithm: Algorithm, bytes: Buffer): Promise<Buffer>
  /** Fails with CORRUPT on bad input, or when the result would exceed `bytesMax`. */
  decompress(algorithm: Algorithm, bytes: Buffer, bytesMax: number): Promise<Buffer>
}

/** Slow on purpose, and off the event loop. The simulation's is quick. */
export interface Hasher {
  /** 32 bytes. */
  hash(password: string, salt: Buffer): Promise<Buffer>
}

export type LogLevel = 'debug' | 'info' | 'warn' | 'error'

export interface Telemetry {
  /** Fields never hold cell contents or secrets. */
  log(level: LogLevel, message: string, fields?: Readonly<Record<string, string | number | boolean>>): void
  /** Counts a pass through a rare path, so that the simulation can show that it got there. */
  probe(name: string): void
  /** Only the simulation has it. It says whether a fixed bound is tiny in this run: see `bound`. */
  shrinks?: ((name: string) => boolean) | undefined
  /** Each server process has its own of these three, and a client has none. */
  readonly metrics?: Metrics
  readonly warnings?: RecentWarnings
  readonly spans?: RequestSpans
}

/** The server's side of traced requests. */
export interface RequestSpans {
  /** Undefined if the header asks for no trace, or the user sends too many. */
  begin(name: string, traceparent: string, user: { readonly name: string; readonly id: number }): Span | undefined
  flush(): Promise<void>
}

export interface PluginModule {
  readonly className: string
  readonly source: string
}

/** The plain data in a module's default export. Without a kind or a version, it is no plug-in. */
export interface PluginOutline {
  readonly kind: string | undefined
  readonly version: number | undefined
  readonly options: Readonly<Record<string, string>>
}

export interface PluginLimits {
  /** How long it may go without progress. */
  readonly timeoutMs: number
  readonly memoryBytesMax: number
}

/** Runs plug-ins where they can be stopped. One that is fails with ITERATOR_FAILED, and the error names it. */
export interface PluginThreads {
  /** Evaluates the module in a thread. Undefined if it throws there. */
  outline(module: PluginModule, limits: PluginLimits): Promise<PluginOutline | undefined>
  iterator(module: PluginModule, limits: PluginLimits): Pick<IteratorDefinition, 'create' | 'check'>
}

/** For the plug-ins that have to run on the event loop. */
export interface LoopGuard {
  /** Undefined if the work had to be cut short. It may stop anywhere, so it must change nothing that is shared. */
  within<T>(timeoutMs: number, work: () => T): { readonly value: T } | undefined
  /** From now on, a plug-in that holds the loop for this long in any other way is named, and the process ends. */
  watch(stallMsMax: number): void
}

/** Runs code from outside: plug-ins. Without `threads` and `guard` they run in line, and nothing can stop them. */
export interface ModuleLoader {
  /** The text of a local file, or undefined if there is none. */
  readFile(path: string): Promise<string | undefined>
  /** The module's default export. The same source is evaluated only once. */
  evaluate(module: PluginModule): Promise<unknown>
  readonly threads?: PluginThreads
  readonly guard?: LoopGuard
}

/** What a client needs. */
export interface ClientPorts {
  readonly clock: Clock
  readonly random: Random
  readonly bus: Bus
  readonly telemetry: Telemetry
  /** Makes a local path absolute, where the store is in another process of this machine. */
  readonly resolvePath?: ((path: string) => string) | undefined
}

/** What a server needs. */
export interface ServerPorts extends ClientPorts {
  readonly coordinator: Coordinator
  readonly journal: Journal
  readonly volume: Volume
  readonly compressor: Compressor
  readonly hasher: Hasher
  /** Without it, as in the simulation, no plug-in is found. */
  readonly modules?: ModuleLoader | undefined
  /** Absent in a cluster, whose servers reach nothing but the volumes. */
  readonly folders?: HostFolders | undefined
}
