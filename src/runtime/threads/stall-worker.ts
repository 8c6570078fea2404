// The entry point of a thread that watches the event loop of a process whose plug-ins run there.
import { writeSync } from 'node:fs'
import { type Debugger, Session } from 'node:inspector'
import { workerData } from 'node:worker_threads'
import { deferred } from '../../base/async.js'
import { PLUGIN_URL_PREFIX } from '../../platform/local/modules.js'
import { systemClock } from '../../platform/system.js'
import { sleep, within } from '../../platform/time.js'

const LOOK_EVERY_MS = 500

/** The event loop adds one to `beats` several times between two looks. */
const { beats, stallMsMax }: { beats: Int32Array; stallMsMax: number } = workerData

/** The innermost plug-in on the event loop's stack, and its line. The debugger can stop even a loop that never yields. */
async function culprit(): Promise<string | undefined> {
  const session = new Session()
  session.connectToMainThread()
  const urls = new Map<string, string>()
  const paused = deferred<Debugger.CallFrame[]>()
  session.on('Debugger.scriptParsed', ({ params }) => urls.set(params.scriptId, params.url))
  session.on('Debugger.paused', ({ params }) => paused.resolve(params.callFrames))
  session.post('Debugger.enable')
  session.post('Debugger.pause')
  const frames = await within(systemClock, 4 * LOOK_EVERY_MS, paused.promise, () => [])
  session.disconnect()
  for (const { location } of frames) {
    const url = urls.get(location.scriptId)
    if (url?.startsWith(PLUGIN_URL_PREFIX))
      return `${url.slice(PLUGIN_URL_PREFIX.length)}, at line ${location.lineNumber + 1},`
  }
  return undefined
}

/** Time is counted in looks, so that a pause of the whole process is not taken for a stall. */
async function watch(): Promise<void> {
  for (let last = 0, stalledMs = 0; ; ) {
    await sleep(systemClock, LOOK_EVERY_MS)
    const beat = Atomics.load(beats, 0)
    stalledMs = beat === last ? stalledMs + LOOK_EVERY_MS : 0
    last = beat
    if (stalledMs < stallMsMax) continue
    stalledMs = 0
    // The program that embeds a store may hold its own loop for as long as it likes.
    const name = await culprit()
    if (!name || Atomics.load(beats, 0) !== beat) continue
    writeSync(
      2,
      `The plug-in ${name} has held the event loop for ${stallMsMax} ms. The process ends, as it can do nothing else.\n`,
    )
    process.kill(process.pid, 'SIGKILL')
  }
}

void watch()
