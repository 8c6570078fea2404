import { resolve } from 'node:path'
import { deferred } from '../../base/async.js'
import { safeLine } from '../../base/terminal-text.js'
import { CONNECTION } from '../../client/connection.js'
import { openStore } from '../../client/open.js'
import { pluginFoldersOf, readPropertiesFile } from '../../config/site-file.js'
import type { Cancel, Clock } from '../../platform/ports.js'
import { stderrTelemetry } from '../../platform/telemetry.js'
import { type FlagSpecs, parseCommandLine, UsageError } from '../arguments.js'
import { flagChoice } from '../flag-choice.js'
import type { RunningService, StartService } from '../start-services.js'
import { stopSignal } from '../stop-signal.js'
import { STORE_FLAGS } from '../store-options.js'

/** Started in this order once the store is open, and closed in reverse before it. */
const SERVICES: readonly StartService[] = []

const KEEP_RUNNING_MS = 3_600_000

const FLAGS = {
  data: STORE_FLAGS.data,
  name: { type: 'string', value: 'NAME', help: 'The instance name of a new store (default: moraine)' },
  'site-file': { type: 'string', value: 'FILE', help: 'Site settings, which hold while it runs' },
  log: { type: 'string', value: 'LEVEL', help: 'One of debug, info, warn, error (default: warn)' },
} as const satisfies FlagSpecs

export async function run(argv: readonly string[]): Promise<number> {
  const line = parseCommandLine(argv, {
    usage: 'start [flags]',
    description:
      'Runs the store in a folder until SIGTERM or SIGINT. Shells and programs that open the same folder attach to it.',
    flags: Object.assign({}, FLAGS, ...SERVICES.map(({ flags }) => flags)) as typeof FLAGS,
    examples: ['moraine start --data ./moraine-data'],
  })
  if (!line) return 0
  const { data = './moraine-data', name, 'site-file': siteFile } = line.values
  if (data === '') throw new UsageError('--data needs the name of a folder.')
  const log = flagChoice('--log', line.values.log, ['debug', 'info', 'warn', 'error'] as const) ?? 'warn'
  const settings = { ...(siteFile && (await readPropertiesFile(siteFile))), ...pluginFoldersOf(process.env) }
  const stop = stopSignal()
  const { db, host } = await openStore({ dir: data, name, settings, log, server: true })
  const running: RunningService[] = []
  const ended = deferred<Error>()
  db[CONNECTION].onEnd(stop, ended.resolve)
  // Neither the store's timers nor its socket keep a process running.
  const release = keepRunning(db[CONNECTION].ports.clock)
  try {
    for (const service of SERVICES) {
      const started = await service.start({
        db,
        host: host!,
        flags: line.values as never,
        telemetry: stderrTelemetry(log),
      })
      if (started) running.push(started)
    }
    for (const text of [...running.map(({ announcement }) => announcement), `Serving ${resolve(data)}`])
      process.stdout.write(`${safeLine(text)}\n`)
    const reason = await ended.promise
    if (!stop.aborted) throw reason
    return 0
  } finally {
    release()
    for (const service of running.reverse()) await service.close()
    await db.close()
  }
}

function keepRunning(clock: Clock): Cancel {
  let cancel: Cancel
  const wait = (): void => {
    cancel = clock.after(KEEP_RUNNING_MS, wait)
  }
  wait()
  return () => cancel()
}
