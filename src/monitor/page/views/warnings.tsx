import type { VNode } from 'preact'
import type { Warning } from '../../api.js'
import { type Column, DataTable, figure } from '../data-table.js'
import { dateAndTime, pairs } from '../format.js'
import { Badge, Live } from '../parts.js'

const COLUMNS: ReadonlyArray<Column<Warning>> = [
  { title: 'Last logged', value: ({ at }) => dateAndTime(at), show: ({ at }) => <time>{dateAndTime(at)}</time> },
  { title: 'Level', value: ({ level }) => level, show: ({ level }) => <Badge>{level}</Badge> },
  { title: 'Process', value: ({ process }) => process },
  {
    title: 'Message',
    value: ({ message, fields }) => `${message} ${pairs(fields)}`,
    show: ({ message, fields }) => (
      <div class="wraps">
        {message}
        <div class="code quiet">{pairs(fields)}</div>
      </div>
    ),
  },
  figure('Times', ({ count }) => count),
]

export function WarningsView(): VNode {
  return (
    <>
      <h1>Warnings</h1>
      <Live<Warning[]> path="warnings">
        {(rows) => (
          <DataTable label="Warnings" rows={rows} columns={COLUMNS} empty="No process has logged a warning." />
        )}
      </Live>
    </>
  )
}
