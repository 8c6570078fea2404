// The entry point of a compaction thread. Its jobs take turns, as they would on a server's event loop.
import { constants, getPriority, setPriority } from 'node:os'
import { parentPort } from 'node:worker_threads'
import { type Deferred, deferred } from '../../base/async.js'
import { MoraineError, toMoraineError } from '../../base/errors.js'
import { inlineCompressor } from '../../platform/memory/compressor.js'
import type { Cancel } from '../../platform/ports.js'
import { systemClock } from '../../platform/system.js'
import { pacer } from '../../platform/time.js'
import { FileStore } from '../../storage/file-store.js'
import { type CompactionOutput, runCompactionJob } from '../../tablet/compaction-job.js'
import { BufferGarbage } from './buffer-garbage.js'
import { type FromThread, reviveBuffers, type ServerCalls, type ThreadJob, type ToThread } from './messages.js'
import { SlicedRunIterator } from './run-slices.js'

const INDEX_CACHE_BYTES: number = 16 * 1024 * 1024
/**
 * Left to itself, V8 would keep up to 64 MiB of dead buffers here, and keep them while the thread idles. The heap is
 * small, so to collect it takes a few milliseconds.
 */
const GARBAGE_BYTES_MAX: number = 16 * 1024 * 1024
/** A collection between two jobs finds no instance of their classes, and so drops the machine code made for them. */
const IDLE_COLLECTION_MS = 2000
/** Against a thread that answers requests, this one then gets a third as much of a core. */
const NICENESS = 5

const server = parentPort!
const garbage = new BufferGarbage('all', GARBAGE_BYTES_MAX)
const running = new Map<number, AbortController>()
const waiting = new Map<number, Deferred<unknown>>()
let calls = 0
let cancelIdleCollection: Cancel | undefined

function send(message: FromThread): void {
  server.postMessage(message)
}

function call<Name extends keyof ServerCalls>(
  id: number,
  name: Name,
  ...args: Parameters<ServerCalls[Name]>
): ReturnType<ServerCalls[Name]> {
  const answer = deferred<unknown>()
  waiting.set(++calls, answer)
  send({ type: 'call', id, call: calls, name, args })
  return answer.promise as ReturnType<ServerCalls[Name]>
}

function write(id: number, job: ThreadJob, signal: AbortSignal): Promise<CompactionOutput> {
  const files = new FileStore({
    volume: {
      read: (path, offset, length) => call(id, 'read', path, offset, length),
      // The server aborts an upload that a job leaves unfinished.
      create: async () => ({
        write: (bytes) => call(id, 'write', bytes),
        finish: () => call(id, 'finish'),
        abort: async () => undefined,
      }),
    },
    compressor: inlineCompressor,
    dataCacheBytes: () => 0,
    indexCacheBytes: () => INDEX_CACHE_BYTES,
  })
  const memory = job.memory.map(
    (outline, run) => () => new SlicedRunIterator(outline, (start, end) => call(id, 'memoryCells', run, start, end)),
  )
  const pace = pacer(systemClock, signal)
  return runCompactionJob(files, { ...job, memory }, () => pace()?.then(() => garbage.collectIfLarge()))
}

async function run(id: number, job: ThreadJob): Promise<void> {
  const cancel = new AbortController()
  running.set(id, cancel)
  cancelIdleCollection?.()
  try {
    send({ type: 'ended', id, output: await write(id, job, cancel.signal) })
  } catch (error) {
    const { code, message } = toMoraineError(error)
    send({ type: 'ended', id, failure: { code, message } })
  }
  running.delete(id)
  if (running.size === 0) cancelIdleCollection = systemClock.after(IDLE_COLLECTION_MS, () => garbage.collect())
}

/** Only Linux gives each thread a priority of its own. */
function giveWayToRequests(): void {
  if (process.platform !== 'linux') return
  try {
    setPriority(Math.min(getPriority() + NICENESS, constants.priority.PRIORITY_LOW))
  } catch {
    // A sandbox may forbid it, which costs only latency.
  }
}

giveWayToRequests()
server.on('message', (received: ToThread) => {
  const message = reviveBuffers(received)
  if (message.type === 'start') return void run(message.id, message.job)
  if (message.type === 'cancel') return running.get(message.id)?.abort()
  const answer = waiting.get(message.call)
  waiting.delete(message.call)
  if (message.failure) answer?.reject(new MoraineError(message.failure.code, message.failure.message))
  else answer?.resolve(message.value)
})
