import type { VNode } from 'preact'
import type { Span, TraceSummary } from '../../api.js'
import { type Column, DataTable, figure } from '../data-table.js'
import { count, dateAndTime, duration, pairs } from '../format.js'
import { Badge, Figures, Live, linkTo } from '../parts.js'

const PROCESS_COLORS = 5
const INDENT_DEPTH_MAX = 12

const COLUMNS: ReadonlyArray<Column<TraceSummary>> = [
  {
    title: 'Trace',
    value: ({ name }) => name,
    show: ({ id, name, error }) => (
      <>
        <a href={linkTo('traces', id)}>{name}</a> {error && <Badge>error</Badge>}
      </>
    ),
  },
  { title: 'Process', value: ({ process }) => process },
  { title: 'Id', value: ({ id }) => id, kind: 'code' },
  figure('Started', ({ startedAt }) => startedAt, dateAndTime),
  figure('Took', ({ durationMs }) => durationMs, duration),
]

/** Depth first. A span whose parent has not arrived stands as a root. */
function nested(spans: readonly Span[]): Array<readonly [Span, number]> {
  const inOrder = spans.toSorted((a, b) => a.startedAt - b.startedAt)
  const children = new Map<string | undefined, Span[]>(spans.map(({ id }) => [id, []]))
  const roots: Span[] = []
  for (const span of inOrder) (children.get(span.parent) ?? roots).push(span)
  const rows = new Map<Span, number>()
  const visit = (span: Span, depth: number): void => {
    if (rows.has(span)) return
    rows.set(span, depth)
    for (const child of children.get(span.id)!) visit(child, depth + 1)
  }
  for (const span of [...roots, ...inOrder]) visit(span, 0)
  return [...rows]
}

function Waterfall({ spans }: { spans: readonly Span[] }): VNode {
  const rows = nested(spans)
  const start = Math.min(...spans.map(({ startedAt }) => startedAt))
  const totalMs = Math.max(...spans.map(({ startedAt, durationMs }) => startedAt + durationMs)) - start
  const share = (ms: number): string => `${(100 * ms) / (totalMs || 1)}%`
  const processes = [...new Set(rows.map(([{ process }]) => process))]
  return (
    <>
      <h1>
        <a href={linkTo('traces')}>Traces</a> / {rows[0]![0].name}
      </h1>
      <Figures
        of={[
          ['Started', dateAndTime(start)],
          ['Took', duration(totalMs)],
          ['Spans', count(spans.length)],
          ['Processes', count(processes.length)],
        ]}
      />
      <section class="card waterfall" aria-label="Spans">
        <div class="span quiet">
          <span>Span</span>
          <span>Process</span>
          <span class="number">Took</span>
          <span class="scale">
            {[0, 0.5, 1].map((part) => (
              <span key={part}>{duration(totalMs * part)}</span>
            ))}
          </span>
        </div>
        {rows.map(([{ id, name, process, startedAt, durationMs, attributes, events, error }, depth]) => (
          <details key={id}>
            <summary class="span">
              <span style={{ paddingLeft: `${Math.min(depth, INDENT_DEPTH_MAX)}em` }} title={name}>
                {name} {error && <Badge>error</Badge>}
              </span>
              <span>{process}</span>
              <span class="number">{duration(durationMs)}</span>
              <span class="track">
                <i
                  class={`process-${processes.indexOf(process) % PROCESS_COLORS}`}
                  style={{ left: share(startedAt - start), width: share(durationMs) }}
                />
              </span>
            </summary>
            <div class="code wraps">
              {[
                `Began at +${duration(startedAt - start)}`,
                pairs(attributes),
                ...events.map((event) => `+${duration(event.at - start)}  ${event.name}`),
                error,
              ]
                .filter(Boolean)
                .join('\n')}
            </div>
          </details>
        ))}
      </section>
    </>
  )
}

export function TracesView({ path: [id] }: { path: readonly string[] }): VNode {
  if (id) return <Live<Span[]> path={`traces/${encodeURIComponent(id)}`}>{(spans) => <Waterfall spans={spans} />}</Live>
  const empty = (
    <>
      No trace is stored. Run <code>trace on</code> in the shell, do some work, and run <code>trace off</code>.
    </>
  )
  return (
    <>
      <h1>Traces</h1>
      <Live<TraceSummary[]> path="traces">
        {(rows) => <DataTable label="Traces" rows={rows} columns={COLUMNS} empty={empty} />}
      </Live>
    </>
  )
}
