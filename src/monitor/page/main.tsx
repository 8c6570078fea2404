import { type FunctionComponent, render, type VNode } from 'preact'
import { useEffect, useRef, useState } from 'preact/hooks'
import type { Status } from '../api.js'
import { timeOfDay } from './format.js'
import { linkTo, Notice, type Tone } from './parts.js'
import { usePolled } from './polling.js'
import { ThemeButton } from './theme.js'
import { ActorsView } from './views/actors.js'
import { changeSession, LoginView } from './views/login.js'
import { OverviewView } from './views/overview.js'
import { QuotasView } from './views/quotas.js'
import { RecoveriesView, ServersView } from './views/servers.js'
import { TablesView } from './views/tables.js'
import { TracesView } from './views/traces.js'
import { WarningsView } from './views/warnings.js'
import { ActivityView, CollectorView, TransactionsView } from './views/work.js'

const VIEWS: Readonly<Record<string, FunctionComponent<{ status: Status; path: readonly string[] }>>> = {
  Overview: OverviewView,
  Tables: TablesView,
  Servers: ServersView,
  Recoveries: RecoveriesView,
  Transactions: TransactionsView,
  Activity: ActivityView,
  Quotas: QuotasView,
  Collector: CollectorView,
  Warnings: WarningsView,
  Traces: TracesView,
  Actors: ActorsView,
}
const TITLES: readonly string[] = Object.keys(VIEWS)

function currentPath(): string[] {
  try {
    return location.hash.slice(2).split('/').map(decodeURIComponent)
  } catch {
    return []
  }
}

function verdictOf({ problems }: Status): readonly [Tone, string] {
  if (problems.length === 0) return ['good', 'All is well']
  return [problems[0]!.severity, `${problems.length} problem${problems.length > 1 ? 's' : ''}`]
}

function App(): VNode {
  const { data: status, error, httpStatus } = usePolled<Status>('status')
  const [path, setPath] = useState(currentPath)
  const main = useRef<HTMLElement>(null)
  useEffect(() => {
    addEventListener('hashchange', () => {
      setPath(currentPath())
      main.current?.focus({ preventScroll: true })
      scrollTo(0, 0)
    })
    addEventListener('keydown', (event) => {
      const filter = document.querySelector<HTMLElement>('input[type=search]')
      if (event.key !== '/' || event.target instanceof HTMLInputElement || !filter) return
      event.preventDefault()
      filter.focus()
    })
  }, [])
  if (httpStatus === 401) return <LoginView />
  if (!status) return <main>{error ? <Notice>{error}</Notice> : <p class="quiet">Loading…</p>}</main>

  const title = TITLES.find((each) => each.toLowerCase() === path[0]) ?? TITLES[0]!
  const View = VIEWS[title]!
  const [tone, verdict] = error ? ['error', 'Out of touch'] : verdictOf(status)
  const { banner, instance, version, standby, user, now } = status
  document.title = `${verdict} · ${title} · ${instance}`
  return (
    <>
      {banner.text && (
        <aside class="banner" style={{ color: banner.color, backgroundColor: banner.background }}>
          {banner.text}
        </aside>
      )}
      <header>
        <div class="top">
          <img src="icon.svg" alt="" width={24} height={24} />
          <strong>Moraine</strong>
          <span>{instance}</span>
          <a class={`badge ${tone}`} href={linkTo('overview')} aria-live="polite">
            {verdict}
          </a>
          <span class="quiet last">
            {timeOfDay(now)} · version {version}
          </span>
          <ThemeButton />
          {user && (
            <button type="button" onClick={() => changeSession('logout', {})}>
              Log out {user}
            </button>
          )}
        </div>
        <nav>
          {TITLES.map((each) => (
            <a key={each} href={linkTo(each.toLowerCase())} aria-current={each === title ? 'page' : undefined}>
              {each}
            </a>
          ))}
        </nav>
      </header>
      {error && (
        <Notice>
          {error} This is how things stood at {timeOfDay(now)}.
        </Notice>
      )}
      {standby && (
        <Notice>
          This monitor is a standby. What it shows is current, but its charts fill only while someone looks.
        </Notice>
      )}
      <main ref={main} tabIndex={-1} class={error ? 'stale' : undefined}>
        <View key={path.join('/')} status={status} path={path.slice(1)} />
      </main>
    </>
  )
}

render(<App />, document.getElementById('app')!)
