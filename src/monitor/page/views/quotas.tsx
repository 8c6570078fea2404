import type { VNode } from 'preact'
import type { Quota, QuotaUse } from '../../api.js'
import { type Column, DataTable, figure } from '../data-table.js'
import { bytes, count, type Format } from '../format.js'
import { Live } from '../parts.js'

function useOf(title: string, pick: (quota: Quota) => QuotaUse, format: Format = count): Column<Quota> {
  const show = (quota: Quota): VNode => {
    const { used, limit } = pick(quota)
    if (limit === undefined) return <span class="quiet">{format(used)}</span>
    return (
      <span class={used >= limit ? 'badge warning' : undefined}>
        {format(used)} of {format(limit)}
      </span>
    )
  }
  return { title, value: (quota) => pick(quota).used, show, kind: 'number' }
}

const COLUMNS: ReadonlyArray<Column<Quota>> = [
  { title: 'Name', value: ({ name }) => name || '(default)' },
  { title: 'Kind', value: ({ kind }) => kind },
  useOf('Requests/s', (quota) => quota.requests),
  useOf('Bytes/s', (quota) => quota.bytes, bytes),
  useOf('Open scans', (quota) => quota.scans),
  figure('Slowed/s', ({ slowed }) => slowed),
  useOf('Stored', (quota) => quota.storage, bytes),
  useOf('Tables', (quota) => quota.tables),
  useOf('Tablets', (quota) => quota.tablets),
]

export function QuotasView(): VNode {
  return (
    <>
      <h1>Quotas</h1>
      <p class="quiet">
        Requests, bytes and open scans are limited at each tablet server. These are the busiest one's.
      </p>
      <Live<Quota[]> path="quotas">
        {(rows) => (
          <DataTable
            label="Quotas"
            rows={rows}
            columns={COLUMNS}
            empty="No user or namespace has a quota. Set one with config in the shell."
          />
        )}
      </Live>
    </>
  )
}
