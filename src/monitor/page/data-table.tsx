import type { ComponentChildren, VNode } from 'preact'
import { useMemo, useState } from 'preact/hooks'
import { count, type Format } from './format.js'

const PAGE_ROWS = 100
const FILTER_FROM_ROWS = 8
const collator = new Intl.Collator('en', { numeric: true })

export interface Column<Row> {
  readonly title: string
  /** What is sorted, searched and, without `show`, shown. */
  value(row: Row): string | number | undefined
  show?(row: Row): ComponentChildren
  /** `ordered` columns sort as the rows came, which for ranges is the order of their bytes. */
  readonly kind?: 'number' | 'code' | 'ordered'
}

export function figure<Row>(
  title: string,
  value: (row: Row) => number | undefined,
  format: Format = count,
): Column<Row> {
  return { title, value, show: (row) => format(value(row)), kind: 'number' }
}

interface Props<Row> {
  readonly label: string
  readonly rows: readonly Row[]
  readonly columns: ReadonlyArray<Column<Row>>
  readonly empty: ComponentChildren
}

interface Order {
  readonly column: number
  readonly descending: boolean
}

function arranged<Row>({ rows, columns }: Props<Row>, filter: string, order: Order | undefined): readonly Row[] {
  const wanted = filter.trim().toLowerCase()
  const texts = columns.filter(({ kind }) => kind !== 'number')
  const found = wanted
    ? rows.filter((row) => texts.some(({ value }) => `${value(row) ?? ''}`.toLowerCase().includes(wanted)))
    : rows
  if (!order) return found
  const { value, kind } = columns[order.column]!
  if (kind === 'ordered') return order.descending ? found.toReversed() : found
  const sign = order.descending ? -1 : 1
  return found.toSorted((left, right) => {
    const [a, b] = [value(left), value(right)]
    return sign * (kind === 'number' ? Number(a ?? -1) - Number(b ?? -1) : collator.compare(`${a ?? ''}`, `${b ?? ''}`))
  })
}

/** Sorts and filters all its rows, and draws one page of them. */
export function DataTable<Row>(props: Props<Row>): VNode {
  const { label, rows, columns, empty } = props
  const [filter, setFilter] = useState('')
  const [order, setOrder] = useState<Order>()
  const [wantedPage, setPage] = useState(0)
  const found = useMemo(() => arranged(props, filter, order), [rows, filter, order])
  if (rows.length === 0) return <p class="empty">{empty}</p>
  const lastPage = Math.max(0, Math.ceil(found.length / PAGE_ROWS) - 1)
  const page = Math.min(wantedPage, lastPage)
  const shown = found.slice(page * PAGE_ROWS, (page + 1) * PAGE_ROWS)
  const sortBy = (column: number): void => {
    setOrder({ column, descending: order?.column === column ? !order.descending : columns[column]!.kind === 'number' })
    setPage(0)
  }
  const direction = order?.descending ? 'descending' : 'ascending'
  const turn = (text: string, to: number): VNode => (
    <button type="button" aria-disabled={to < 0 || to > lastPage} onClick={() => setPage(Math.max(0, to))}>
      {text}
    </button>
  )
  return (
    <>
      {(rows.length >= FILTER_FROM_ROWS || filter) && (
        <div class="tools">
          <input
            type="search"
            placeholder="Filter  ( / )"
            aria-label={`Filter ${label}`}
            value={filter}
            onInput={({ currentTarget }) => {
              setFilter(currentTarget.value)
              setPage(0)
            }}
          />
          <span class="quiet">
            {lastPage > 0
              ? `${count(page * PAGE_ROWS + 1)}–${count(page * PAGE_ROWS + shown.length)} of ${count(found.length)}`
              : `${count(found.length)} of ${count(rows.length)}`}
          </span>
          {lastPage > 0 && turn('Previous', page - 1)}
          {lastPage > 0 && turn('Next', page + 1)}
        </div>
      )}
      <div class="card scrolls">
        <table aria-label={label}>
          <thead>
            <tr>
              {columns.map(({ title, kind }, at) => (
                <th key={title} scope="col" class={kind} aria-sort={order?.column === at ? direction : undefined}>
                  <button type="button" onClick={() => sortBy(at)}>
                    {title}
                  </button>
                </th>
              ))}
            </tr>
          </thead>
          <tbody>
            {shown.map((row, at) => (
              <tr key={at}>
                {columns.map(({ title, kind, value, show }) => (
                  <td key={title} class={kind}>
                    {show ? show(row) : (value(row) ?? '–')}
                  </td>
                ))}
              </tr>
            ))}
          </tbody>
        </table>
      </div>
    </>
  )
}
