import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { Overview, Problem, Status } from '../../api.js'
import { Chart, type ChartSpec } from '../chart.js'
import { bytes, compact, count, duration, percent } from '../format.js'
import { Badge, Figures, Live, linkTo } from '../parts.js'

const WHOLE_STEPS: number[] = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 10_000]
const CHARTS: readonly ChartSpec[] = [
  { title: 'Ingest', format: compact, top: 10, lines: [['cells/s', 'ingest']] },
  { title: 'Scans', format: compact, top: 10, lines: [['cells/s', 'scanned']] },
  {
    title: 'Cache hits',
    format: percent,
    top: 1,
    lines: [
      ['data', 'dataHitRate'],
      ['index', 'indexHitRate'],
    ],
  },
  {
    title: 'Write latency',
    format: duration,
    top: 10,
    lines: [
      ['median', 'writeP50Ms'],
      ['p99', 'writeP99Ms'],
    ],
  },
  {
    title: 'Scan latency',
    format: duration,
    top: 10,
    lines: [
      ['median', 'scanP50Ms'],
      ['p99', 'scanP99Ms'],
    ],
  },
  {
    title: 'Compactions',
    format: count,
    top: 3,
    steps: WHOLE_STEPS,
    lines: [
      ['minor', 'flushes'],
      ['major', 'compactions'],
      ['queued', 'queued'],
    ],
  },
]
const WINDOWS_MINUTES: readonly number[] = [5, 15, 60]

function ProblemCard({ problem: { severity, title, detail, advice, page } }: { problem: Problem }): VNode {
  return (
    <li class={`card problem ${severity}`}>
      <Badge tone={severity}>{severity}</Badge>
      <div>
        <a href={`#/${page}`}>{title}</a>
        {detail && <p class="quiet">{detail}</p>}
        <p>{advice.split('`').map((part, at) => (at % 2 ? <code key={at}>{part}</code> : part))}</p>
      </div>
    </li>
  )
}

export function OverviewView({ status: { problems, services, now } }: { status: Status }): VNode {
  const [minutes, setMinutes] = useState(5)
  return (
    <>
      <div class="heading">
        <h1>Overview</h1>
        <ul class="services" aria-label="Services">
          {services.map(({ name, error }) => (
            <li key={name}>
              {name} <Badge>{error ? 'down' : 'up'}</Badge>
            </li>
          ))}
        </ul>
      </div>
      <ul class="problems" aria-label="Problems">
        {problems.map((problem) => (
          <ProblemCard key={problem.title} problem={problem} />
        ))}
        {problems.length === 0 && (
          <li class="card problem good">
            <Badge tone="good">well</Badge>
            <div>No problems. The master leads, every server answers, and all online tables are served.</div>
          </li>
        )}
      </ul>
      <Live<Overview> path="overview">
        {({ master, tabletServers, tables, tablets, cells, fileBytes, backupAgeMs, history }) => (
          <>
            <Figures
              of={[
                ['Master', master ?? 'none'],
                ['Tablet servers', <a href={linkTo('servers')}>{count(tabletServers)}</a>],
                ['Tables', <a href={linkTo('tables')}>{count(tables)}</a>],
                ['Tablets', count(tablets)],
                ['Cells', count(cells)],
                ['In files', bytes(fileBytes)],
                ['Last backup', backupAgeMs === undefined ? 'never' : `${duration(backupAgeMs)} ago`],
              ]}
            />
            <div class="heading">
              <h2>Load</h2>
              <div class="tools">
                {WINDOWS_MINUTES.map((each) => (
                  <button key={each} type="button" aria-pressed={each === minutes} onClick={() => setMinutes(each)}>
                    {each} min
                  </button>
                ))}
              </div>
            </div>
            <div class="charts">
              {CHARTS.map((spec) => (
                <Chart key={spec.title} spec={spec} samples={history.filter(({ at }) => at > now - minutes * 60_000)} />
              ))}
            </div>
          </>
        )}
      </Live>
    </>
  )
}
