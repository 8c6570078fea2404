import { sumOf } from '../base/collections.js'
import { MoraineError } from '../base/errors.js'
import { Configuration } from '../config/configuration.js'
import type { Overview, Status } from './api.js'
import { historyOf } from './history-views.js'
import type { Observer } from './observer.js'
import { problemsOf, servicesOf } from './problems.js'
import { activityOf, actorsOf, collectorOf, serversOf, warningsOf } from './process-views.js'
import { quotasOf } from './quota-views.js'
import { tableDetail, tablesOf, tabletDetail } from './table-views.js'
import { spansOf, tracesOf } from './trace-views.js'

export function statusOf(observer: Observer, version: string, user: string | undefined): Status {
  const configuration = observer.catalog?.configuration ?? new Configuration()
  return {
    now: observer.ports.clock.now(),
    instance: observer.catalog?.system.instanceName ?? '',
    version,
    banner: {
      text: configuration.get('monitor.banner.text'),
      color: configuration.get('monitor.banner.color'),
      background: configuration.get('monitor.banner.background'),
    },
    standby: observer.isStandby,
    user,
    problems: problemsOf(observer),
    services: servicesOf(observer),
  }
}

function overviewOf(observer: Observer): Overview {
  const tables = tablesOf(observer).filter(({ system }) => !system)
  const backedUpAt = observer.catalog?.system.backedUpAt
  return {
    master: observer.roster.leader('master')?.name,
    tabletServers: observer.roster.present('tserver').length,
    tables: tables.length,
    tablets: sumOf(tables, ({ tablets }) => tablets),
    cells: sumOf(tables, ({ cells }) => cells),
    fileBytes: sumOf(tables, ({ fileBytes }) => fileBytes),
    backupAgeMs: backedUpAt === undefined ? undefined : Math.max(0, observer.ports.clock.now() - backedUpAt),
    history: observer.history,
  }
}

function transactionsOf({ roster, transactions }: Observer): unknown {
  if (roster.leader('master')) return transactions
  throw new MoraineError('UNAVAILABLE', 'The master is down. Open transactions wait for the next one.')
}

/** Every second part of a path is a name or an id. */
export const ROUTES = new Map<string, (observer: Observer, first: string, second: string) => unknown>([
  ['overview', overviewOf],
  ['tables', tablesOf],
  ['tables/*', tableDetail],
  ['tables/*/tablets/*', tabletDetail],
  ['history', historyOf],
  ['servers', serversOf],
  ['recoveries', ({ survey }) => survey.recoveries],
  ['transactions', transactionsOf],
  ['activity', activityOf],
  ['quotas', quotasOf],
  ['collector', collectorOf],
  ['warnings', warningsOf],
  ['traces', tracesOf],
  ['traces/*', spansOf],
  ['actors', actorsOf],
])

/** The JSON text for the parts of a path below /api. */
export function answer(observer: Observer, parts: readonly string[]): Promise<string> {
  const route = ROUTES.get(parts.map((part, at) => (at % 2 ? '*' : encodeURIComponent(part))).join('/'))
  if (!route)
    throw new MoraineError('NOT_FOUND', `The API has no such path. It has status, ${[...ROUTES.keys()].join(', ')}.`)
  return observer.answers.get(JSON.stringify(parts), async () =>
    JSON.stringify(await route(observer, parts[1]!, parts[3]!)),
  )
}
