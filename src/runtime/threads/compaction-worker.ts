// The entry point of a compaction thread. It runs one job at a time.
import { parentPort } from 'node:worker_threads'
import { type Deferred, deferred } from '../../base/async.js'
import { MoraineError, toMoraineError } from '../../base/errors.js'
import { CellBatch } from '../../data/cell-batch.js'
import { type CompactionOutput, runCompactionJob } from '../../metadata/compaction-job.js'
import { inlineCompressor } from '../../platform/memory/compressor.js'
import { FileStore } from '../../storage/file-store.js'
import { type FromThread, reviveBuffers, type ServerCalls, type ToThread } from './messages.js'

const INDEX_CACHE_BYTES: number = 16 * 1024 * 1024

const server = parentPort!
const waiting = new Map<number, Deferred<unknown>>()
let calls = 0

function send(message: FromThread): void {
  server.postMessage(message)
}

function call<Name extends keyof ServerCalls>(
  name: Name,
  ...args: Parameters<ServerCalls[Name]>
): ReturnType<ServerCalls[Name]> {
  const answer = deferred<unknown>()
  waiting.set(++calls, answer)
  send({ type: 'call', call: calls, name, args })
  return answer.promise as ReturnType<ServerCalls[Name]>
}

async function run({ job, memoryRuns }: ToThread & { type: 'job' }): Promise<CompactionOutput> {
  const memory: CellBatch[] = []
  while (memory.length < memoryRuns) {
    const { bytes, index, count } = await call('memoryRun', memory.length)
    memory.push(new CellBatch(bytes, index, count))
  }
  const files = new FileStore({
    volume: {
      read: (path, offset, length) => call('read', path, offset, length),
      // The server aborts an upload that a job leaves unfinished.
      create: async () => ({
        write: (bytes) => call('write', bytes),
        finish: () => call('finish'),
        abort: async () => undefined,
      }),
    },
    compressor: inlineCompressor,
    dataCacheBytes: () => 0,
    indexCacheBytes: () => INDEX_CACHE_BYTES,
  })
  // Nothing else runs here, and a job is cancelled by ending the thread, so it never has to yield.
  return runCompactionJob(files, { ...job, memory }, () => undefined)
}

server.on('message', (received: ToThread) => {
  const message = reviveBuffers(received)
  if (message.type === 'job') {
    run(message).then(
      (output) => send({ type: 'ended', output }),
      (error: unknown) => {
        const { code, message: text } = toMoraineError(error)
        send({ type: 'ended', failure: { code, message: text } })
      },
    )
    return
  }
  const answer = waiting.get(message.call)
  waiting.delete(message.call)
  if (message.failure) answer?.reject(new MoraineError(message.failure.code, message.failure.message))
  else answer?.resolve(message.value)
})
