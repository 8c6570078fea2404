import { sumOf } from '../base/collections.js'
import { type Account, Quotas } from '../metadata/quotas.js'
import type { ProcessStatus } from '../protocol/status-calls.js'
import type { Quota, QuotaUse } from './api.js'
import type { Observer } from './observer.js'
import { rateOf } from './rates.js'
import { tableOf } from './table-views.js'

type Usage = NonNullable<NonNullable<ProcessStatus['load']>['accounts']>[string]

function use(used: number, limit: number): QuotaUse {
  return { used, limit: Number.isFinite(limit) ? limit : undefined }
}

function quotaOf(observer: Observer, quotas: Quotas, account: Account): Quota {
  const { kind, name, key, limits } = account
  const servers = observer.roster.present('tserver').filter(({ silence }) => !silence)
  const usageIn = (status: ProcessStatus | undefined): Usage | undefined => status?.load?.accounts?.[key]
  const rates = (figure: keyof Usage): number[] =>
    servers.map((server) => rateOf(server, (status) => usageIn(status)?.[figure]))
  const entries = quotas.tablesOf(account)
  const tables = entries.map((entry) => tableOf(observer, entry))
  const ids = new Set(entries.map(({ id }) => id))
  const shares = servers.flatMap(({ status }) => status?.load?.tables ?? []).filter(({ tableId }) => ids.has(tableId))
  const storedBytes = sumOf(tables, ({ fileBytes }) => fileBytes) + sumOf(shares, ({ memoryBytes = 0 }) => memoryBytes)
  return {
    kind,
    name,
    requests: use(Math.max(0, ...rates('requests')), limits.requests),
    bytes: use(Math.max(0, ...rates('bytes')), limits.bytes),
    scans: use(Math.max(0, ...servers.map(({ status }) => usageIn(status)?.scans ?? 0)), limits.scans),
    slowed: sumOf(rates('slowed'), (rate) => rate),
    storage: use(storedBytes, limits.storage),
    tables: use(tables.length, limits.tables),
    tablets: use(
      sumOf(tables, ({ tablets }) => tablets),
      limits.tablets,
    ),
  }
}

/** Users first, and then namespaces. */
export function quotasOf(observer: Observer): Quota[] {
  if (!observer.catalog) return []
  const quotas = Quotas.of(observer.catalog)
  return quotas.all
    .map((account) => quotaOf(observer, quotas, account))
    .sort((a, b) => b.kind.localeCompare(a.kind, 'en') || a.name.localeCompare(b.name, 'en'))
}
