import { groupBy } from '../../base/collections.js'
import { MoraineError } from '../../base/errors.js'
import type { SpanRecord } from '../../platform/span.js'
import { systemClock } from '../../platform/system.js'
import { sleep } from '../../platform/time.js'
import { localTime } from '../cell-format.js'
import type { Command, Context } from '../command.js'
import { switchOf } from './shared-flags.js'

const POLLS_MAX = 30
const POLL_MS = 500
/** Servers gather spans for a moment before they send them. */
const FIRST_WAIT_MS = 200

export const trace: Command = {
  name: 'trace',
  summary: 'record where the time of the next commands goes',
  parameters: ['[on|off]'],
  async run(context) {
    const { session, db, out } = context
    const on = switchOf(context)
    if (on === undefined) await out.results([session.trace ? 'on' : 'off'], [{ trace: session.trace !== undefined }])
    else if (on) session.trace ??= { db, root: db.tracing.start(`shell:${db.user}`, { service: 'shell' }) }
    else await finish(context)
  },
}

async function finish({ session, db, out, signal }: Context): Promise<void> {
  if (!session.trace) return out.results(['Not tracing'], [])
  const { root, db: tracedDb } = session.trace
  session.trace = undefined
  root.end()
  await tracedDb.tracing.flush()
  let spans: readonly SpanRecord[] = []
  for (let poll = 0; poll < POLLS_MAX; poll++) {
    if (poll > 1) await out.results(['Waiting for trace information'], [])
    if (poll > 0) await sleep(systemClock, poll === 1 ? FIRST_WAIT_MS : POLL_MS, signal)
    spans = await db.tracing.read(root.traceId!, { signal })
    if (isComplete(spans)) break
  }
  if (spans.length === 0) throw new MoraineError('TIMEOUT', 'The trace was not stored. The log of the tracer says why')
  await out.results(formatTrace(spans), [...spans])
}

/** The root is there, and so is the server's side of each call that was answered. */
function isComplete(spans: readonly SpanRecord[]): boolean {
  const parents = new Set(spans.map((span) => span.parentId))
  const isWhole = ({ kind, error, spanId }: SpanRecord): boolean => kind !== 'client' || !!error || parents.has(spanId)
  return spans.some((span) => span.isRoot) && spans.every(isWhole)
}

function formatTrace(spans: readonly SpanRecord[]): string[] {
  const ids = new Set(spans.map((span) => span.spanId))
  const children = groupBy(spans, ({ parentId }) => (parentId !== undefined && ids.has(parentId) ? parentId : ''))
  const startMs = (spans.find((span) => span.isRoot) ?? spans[0]!).startMs
  const lines = [`Trace started at ${localTime(startMs)}`, 'Time  Start  Service@Location       Name']
  const addBelow = (parentId: string, indent: string): void => {
    const below = children.get(parentId) ?? []
    // The ids come from clients, so they may form a loop.
    children.delete(parentId)
    for (const span of below) {
      const time = String(Math.round(span.durationMs)).padStart(5)
      const start = String(Math.max(0, Math.round(span.startMs - startMs))).padEnd(5)
      const details = Object.entries({ ...span.attributes, ...(span.error && { error: span.error }) })
      const name = [span.name, ...details.map(([key, value]) => `${key}=${value}`)].join(' ')
      lines.push(`${time}+${start} ${indent}${span.service}@${span.location} ${name}`)
      addBelow(span.spanId, `${indent}  `)
    }
  }
  addBelow('', '')
  return lines
}
