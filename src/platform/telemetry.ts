import * as Effect from 'effect/Effect'
import * as Logger from 'effect/Logger'
import type { Severity } from 'effect/LogLevel'
import * as References from 'effect/References'
import { ignore } from '../base/async.js'
import { safeJson } from '../base/terminal-text.js'
import { foldingRepeats } from './log-repeats.js'
import type { Clock, LogLevel, Telemetry } from './ports.js'
import { backgroundClock } from './system.js'
import { fieldsWithoutRows, withoutRows } from './without-rows.js'

interface Output {
  readonly isTTY?: boolean
  write(line: string): unknown
}

const SEVERITIES: Readonly<Record<LogLevel, Severity>> = { debug: 'Debug', info: 'Info', warn: 'Warn', error: 'Error' }
const LOG_LEVELS: readonly string[] = Object.keys(SEVERITIES)

export const silentTelemetry: Telemetry = { log: ignore, probe: ignore }

/** One line per entry: plain text on a terminal, JSON anywhere else. */
export function stderrTelemetry(
  minimumLevel: LogLevel,
  output: Output = process.stderr,
  clock: Clock = backgroundClock,
): Telemetry {
  const format = output.isTTY ? asText : asJson
  const logger = Logger.map(Logger.formatStructured, (entry) => output.write(`${safeJson(format(entry))}\n`))
  const write: Telemetry['log'] = (level, message, fields = {}) =>
    Effect.logWithLevel(SEVERITIES[level])(message).pipe(
      Effect.annotateLogs(fields),
      Effect.provideService(Logger.CurrentLoggers, new Set([logger])),
      Effect.provideService(References.MinimumLogLevel, 'All'),
      Effect.runSync,
    )
  // Whoever asks for debug entries wants them all.
  const emit = minimumLevel === 'debug' ? write : foldingRepeats(clock, write)
  return {
    log(level, message, fields = {}) {
      if (LOG_LEVELS.indexOf(level) < LOG_LEVELS.indexOf(minimumLevel)) return
      emit(level, withoutRows(message), fieldsWithoutRows(fields))
    },
    probe: ignore,
  }
}

type Entry = ReturnType<typeof Logger.formatStructured.log>

function asJson({ timestamp, level, message, annotations }: Entry): string {
  return JSON.stringify({ time: timestamp, level: level.toLowerCase(), message, fields: annotations })
}

function asText({ timestamp, level, message, annotations }: Entry): string {
  const fields = Object.entries(annotations).map(([name, value]) => {
    return ` ${name}=${/^[^\s"=\\]+$/.test(String(value)) ? value : JSON.stringify(value)}`
  })
  return `${timestamp} ${level.padEnd(5)} ${message}${fields.join('')}`
}
