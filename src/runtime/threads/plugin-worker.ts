// The entry point of a thread that runs the iterators of one version of one plug-in.
import { getHeapStatistics } from 'node:v8'
import { parentPort, workerData } from 'node:worker_threads'
import { type Deferred, deferred } from '../../base/async.js'
import { CellBatch } from '../../data/cell-batch.js'
import type { CellIterator, CellSource } from '../../iterators/iterator.js'
import { BatchIterator } from '../../iterators/sources.js'
import { nodeModules, placeInPlugin } from '../../platform/local/modules.js'
import { systemClock } from '../../platform/system.js'
import type { IteratorPlugin } from '../../plugins/api.js'
import { adaptIterator, type Watcher } from '../../plugins/iterator-adapter.js'
import { outlineOf } from '../../plugins/outline.js'
import {
  type Creation,
  type FromPlugin,
  NOBODY,
  outOfMemory,
  packCells,
  packSeek,
  type Question,
  type Seek,
  type ThreadData,
  type ToPlugin,
  toThrown,
  unpackCells,
  unpackSeek,
} from './plugin-messages.js'

const REPORT_EVERY_MS = 50
const MEMORY_CHECK_MS = 250

const server = parentPort!
const { className, source: text, memoryBytesMax, atWork }: ThreadData = workerData
/** Stands for an error that stays with the server. */
const SOURCE_FAILED = new Error('The cells beneath could not be read')
const iterators = new Map<number, CellIterator>()
const reads = new Map<number, Deferred<CellBatch | undefined>>()
let exported: Promise<unknown> | undefined
let sources = 0
let turns = 0

function send(message: FromPlugin, handedOver?: unknown): void {
  server.postMessage(message, handedOver instanceof ArrayBuffer ? [handedOver] : [])
}

/** The server ends the thread. The first of these messages is the one that counts. */
function giveUp(reason: string): void {
  send({ type: 'fatal', id: Atomics.load(atWork, 0), reason })
}

function fitsMemory(): boolean {
  const { used_heap_size: objects, external_memory: buffers } = getHeapStatistics()
  if (objects + buffers <= memoryBytesMax) return true
  giveUp(outOfMemory(memoryBytesMax))
  return false
}

/** A plug-in's timers can leak while no iterator runs. */
function watchMemory(): void {
  if (fitsMemory()) systemClock.after(MEMORY_CHECK_MS, watchMemory)
}

/** What a message sets off runs in the microtasks that follow it, and so before the loop's next turn. */
function beginWork(id: number): void {
  const turn = ++turns
  Atomics.store(atWork, 0, id)
  void systemClock.yield().then(() => turn === turns && Atomics.store(atWork, 0, NOBODY))
}

class RemoteSource implements CellIterator {
  readonly number: number = ++sources
  readonly #id: number
  #seek: Seek | undefined

  constructor(id: number) {
    this.#id = id
  }

  seek(...sought: Parameters<CellIterator['seek']>): void {
    this.#seek = packSeek(...sought)
  }

  nextBatch(): Promise<CellBatch | undefined> {
    const read = deferred<CellBatch | undefined>()
    reads.set(this.number, read)
    send({ type: 'read', id: this.#id, source: this.number, seek: this.#seek })
    this.#seek = undefined
    return read.promise
  }
}

function watcherOf(id: number): Watcher {
  let reportedAt = systemClock.monotonic()
  return {
    step(): void {
      const now = systemClock.monotonic()
      if (now - reportedAt < REPORT_EVERY_MS) return
      reportedAt = now
      if (fitsMemory()) send({ type: 'progress', id })
    },
    finished: (source) => send({ type: 'closeSource', id, source: (source as RemoteSource).number }),
  }
}

function create(plugin: unknown, id: number, source: CellSource, { options, context }: Creation): CellIterator {
  // Nothing here needs to yield: the thread takes its next message whenever an iterator waits for cells.
  const environment = { ...context, pace: () => undefined }
  return adaptIterator(className, plugin as IteratorPlugin, watcherOf(id)).create(source, options, environment)
}

async function answer(id: number, question: Question): Promise<unknown> {
  exported ??= nodeModules.evaluate({ className, source: text })
  const plugin = await exported
  beginWork(id)
  if (question.type === 'describe') return outlineOf(plugin)
  if (question.type === 'check') return void create(plugin, id, () => new BatchIterator(CellBatch.EMPTY), question)
  if (question.create)
    iterators.set(
      id,
      create(plugin, id, () => new RemoteSource(id), question.create),
    )
  const iterator = iterators.get(id)!
  if (question.seek) iterator.seek(...unpackSeek(question.seek))
  const batch = await iterator.nextBatch()
  return batch && packCells(batch)
}

function receive(message: ToPlugin): void {
  const { id } = message
  if (message.type === 'release') return void iterators.delete(id)
  beginWork(id)
  if (message.type === 'cells') {
    const read = reads.get(message.source)
    reads.delete(message.source)
    if (message.failed) read?.reject(SOURCE_FAILED)
    else read?.resolve(unpackCells(message.cells))
    return
  }
  answer(id, message)
    .then(
      (value) => send({ type: 'answer', id, value }, value),
      (error: unknown) =>
        send({ type: 'answer', id, thrown: { ...toThrown(error), ofSource: error === SOURCE_FAILED } }),
    )
    .catch(() => giveUp('threw something that has no text'))
}

/** The message is withheld: the thread serves many readers, and it could quote another's cell. */
function onStray(how: string): (error: unknown) => void {
  return (error) => {
    if (error === SOURCE_FAILED) return
    const place = placeInPlugin(error)
    giveUp(`${how} ${Object(error).constructor?.name}${place ? ` at line ${place.line}` : ''}`)
  }
}

process.on('uncaughtException', onStray('threw an uncaught'))
process.on('unhandledRejection', onStray('left unhandled a promise that was rejected with'))
server.on('message', receive)
watchMemory()
