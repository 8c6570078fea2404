// The ports of one process: the memory adapters, each call on them carried by `transmit`.
import { createHash } from 'node:crypto'
import { ignore } from '../../../src/base/async.js'
import { MoraineError } from '../../../src/base/errors.js'
import { inlineCompressor } from '../../../src/platform/memory/compressor.js'
import type { Coordinator, Journal, ServerPorts, Telemetry, Volume } from '../../../src/platform/ports.js'
import { requiringMarks } from '../../../src/runtime/volume-marks.js'
import { transmit } from './call.js'
import type { SimProcess } from './process.js'

const STORE_TIMEOUT_MS = 700
const ITEMS_PER_FETCH = 16
/** A warning about an error passes only if a planted fault explains it. Any other hides a bug behind a retry. */
const EXPECTED_CODE = /^(NO_RESPONDER|NOT_SERVING|BUSY|TIMEOUT|UNAVAILABLE|FENCED)$/
const FULL_STORE = /STORAGE_FULL|is full/

const FULL_TABLE = "The table's directory has no room"

export function portsOf(process: SimProcess): ServerPorts {
  const { world, clock } = process
  return {
    clock,
    random: world.random.fork(),
    bus: world.network.busOf(process),
    telemetry: telemetryOf(process),
    coordinator: coordinatorOf(process),
    journal: journalOf(process),
    volume: requiringMarks(volumeOf(process)),
    compressor: inlineCompressor,
    hasher: {
      async hash(password, salt) {
        await world.beforeHash?.()
        return createHash('sha256').update(salt).update(password).digest()
      },
    },
  }
}

function caller(from: SimProcess, to: string) {
  const call = <T>(method: string, about: string, effect: () => Promise<T>, payload?: Buffer): Promise<T> =>
    transmit(
      { from, to, name: `${to}.${method}`, about, payload },
      { timeoutMs: STORE_TIMEOUT_MS, arrive: (answer) => answer(effect()) },
    )
  /** Takes several calls, so that a fault can cut it short. */
  async function* stream<T>(method: string, about: string, open: () => AsyncIterable<T>): AsyncIterable<T> {
    const items = await call(method, about, () => collect(open()))
    for (const [at, item] of items.entries()) {
      if (at % ITEMS_PER_FETCH === ITEMS_PER_FETCH - 1) await call(method, about, async () => undefined)
      yield item
    }
  }
  return { call, stream }
}

async function collect<T>(source: AsyncIterable<T>): Promise<T[]> {
  const items: T[] = []
  for await (const item of source) items.push(item)
  return items
}

function coordinatorOf(process: SimProcess): Coordinator {
  const { world } = process
  const { coordinator } = world
  const { call } = caller(process, 'coordinator')
  return {
    get: (key) => call('get', key, () => coordinator.get(key)),
    list: (prefix) => call('list', prefix, () => coordinator.list(prefix)),
    commit: (commit) =>
      call('commit', commit.puts?.map((put) => put.key).join(' ') ?? '', async () => {
        const revision = await coordinator.commit(commit)
        if (revision !== undefined) world.ledger.committed(commit)
        return revision
      }),
    async grantLease(ttlMs) {
      const lease = await call('grantLease', '', () => coordinator.grantLease(ttlMs))
      process.lease = lease.id
      return lease
    },
    renewLease: (id) => call('renewLease', id, () => coordinator.renewLease(id)),
    leaseAlive: (id) => call('leaseAlive', id, () => coordinator.leaseAlive(id)),
    revokeLease: (id) => call('revokeLease', id, () => coordinator.revokeLease(id)),
    watch(prefix, onChange) {
      const held = { what: `watches ${prefix}` }
      process.holdings.add(held)
      const watch = coordinator.watch(prefix, () => {
        if (!process.crashed) world.hint('coordinator', process, () => process.holdings.has(held) && onChange())
      })
      return { close: () => process.holdings.delete(held) && watch.close() }
    },
  }
}

function requireRoom({ world }: SimProcess, store: 'journal' | 'volume', isFull = false): void {
  if (!isFull && !world.full.has(store)) return
  world.probe(`${store} full`)
  world.harms.add('full store')
  throw new MoraineError('STORAGE_FULL', `The ${store} is full`)
}

function journalOf(process: SimProcess): Journal {
  const { journal, ledger, random, trims, journalLimit, logOwners } = process.world
  const { call, stream } = caller(process, 'journal')
  return {
    recordBytesMax: journal.recordBytesMax,
    service: {
      space: (log) => call('space', log, async () => journalLimit.space()),
      ownerOf: (log) => call('ownerOf', log, () => journal.readAt(log, 0).then(() => logOwners.get(log))),
      claim: (log, owner) => call('claim', log, async () => void (logOwners.has(log) || logOwners.set(log, owner))),
      lastPosition: (log) =>
        call('lastPosition', log, async () => (await collect(journal.read(log, 1))).at(-1)?.position ?? 0),
      rescue: (log) => call('rescue', log, async () => undefined),
    },
    create: (log, owner) =>
      call('create', log, () => {
        if (owner) logOwners.set(log, owner)
        return journal.create(log)
      }),
    append(log, bytes, position) {
      const append = async (): Promise<number | undefined> => {
        requireRoom(process, 'journal', journalLimit.isPassed)
        const storedAt = await journal.append(log, bytes, position)
        if (storedAt !== undefined) ledger.appended(log, bytes)
        return storedAt
      }
      return call(position === undefined ? 'fence' : 'append', log, append, bytes)
    },
    read: (log, from) => stream('read', log, () => journal.read(log, from)),
    readAt: (log, position) => call('readAt', log, () => journal.readAt(log, position)),
    // A journal may keep what it was allowed to drop.
    trim: (log, position) =>
      call('trim', log, () => {
        trims.set(log, Math.max(position, trims.get(log) ?? 1))
        return journal.trim(log, random.chance(0.2) && !journalLimit.isSet ? 0 : position)
      }),
    remove: (log) => call('remove', log, () => journal.remove(log).then(() => ledger.logRemoved(log))),
    list: () => call('list', '', () => journal.list()),
  }
}

function volumeOf(process: SimProcess): Volume {
  const { mount: volume, ledger, random } = process.world
  const { call, stream } = caller(process, 'volume')
  const store = <T>(method: string, path: string, effect: () => Promise<T>): Promise<T> =>
    call(method, path, async () => {
      requireRoom(process, 'volume')
      const [kind, tableId] = path.split('/').slice(-3)
      if (kind === 'tables' && process.world.fullTables.has(tableId!)) {
        process.world.harms.add('full table')
        throw new MoraineError('STORAGE_FULL', FULL_TABLE)
      }
      return effect()
    })
  return {
    read: (path, offset, length) => call('read', path, () => volume.read(path, offset, length)),
    readNow(path, offset, length, target) {
      if (process.crashed || random.chance(0.5) || !volume.readNow(path, offset, length, target)) return false
      process.world.probe('block read without waiting')
      return true
    },
    size: (path) => call('size', path, () => volume.size(path)),
    async create(path) {
      const { upload, isHidden } = await store('create', path, () => volume.begin(path))
      return {
        write: (bytes) => store('write', path, () => upload.write(bytes)),
        finish: () =>
          store('finish', path, () => upload.finish().then(() => void (isHidden || ledger.fileStored(path)))),
        abort: () => call('abort', path, () => upload.abort()).catch(ignore),
      }
    },
    list: (directory) => stream('list', directory, () => volume.list(directory)),
    remove: (path) =>
      call('remove', path, () => volume.remove(path).then(() => void (volume.isAway || ledger.fileRemoved(path)))),
    // `keep` is the caller's code, which must not run after a crash.
    discardUploads: (directory, keep) =>
      call('discardUploads', directory, () =>
        volume.discardUploads(directory, (path) => process.crashed || keep(path)),
      ),
  }
}

function telemetryOf(process: SimProcess): Telemetry {
  const { world, name } = process
  return {
    shrinks: (bound) => world.shrinks(bound),
    probe(probe) {
      if (process.crashed) return
      world.probe(probe)
      world.note(name, `PROBE ${probe}`)
    },
    log(level, message, fields = {}) {
      if (process.crashed) return
      const line = `${message} ${JSON.stringify(fields)}`
      world.note(name, `LOG ${level} ${line}`)
      const isExpected =
        (fields.code ? EXPECTED_CODE.test(String(fields.code)) : !fields.error) ||
        (world.harms.has('full store') && FULL_STORE.test(line)) ||
        (world.harms.has('full table') && line.includes(FULL_TABLE)) ||
        (world.harms.has('failing iterator') && /Iterator \\"|Use fewer iterators/.test(line)) ||
        (world.harms.has('damaged row') && message.startsWith('A tablet cannot be assigned'))
      if (level === 'error' || fields.code === 'INTERNAL') world.violate('internal error', `${name}: ${line}`)
      else if (level === 'warn' && !isExpected) world.violate('unexplained warning', `${name}: ${line}`)
    },
  }
}
