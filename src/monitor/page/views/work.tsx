// What the cluster is busy with.
import type { VNode } from 'preact'
import type { Activity, Collector, CollectorRound, Transaction } from '../../api.js'
import { type Column, DataTable, figure } from '../data-table.js'
import { dateAndTime, duration } from '../format.js'
import { Badge, Figures, Live, Notice } from '../parts.js'

type Scan = Activity['scans'][number]
type Compaction = Activity['compactions'][number]

const WORK: ReadonlyArray<Column<Scan | Compaction>> = [
  { title: 'Table', value: ({ table }) => table },
  { title: 'Tablet', value: ({ range }) => range, kind: 'code' },
  { title: 'Server', value: ({ server }) => server },
  { title: 'Iterators', value: ({ iterators }) => iterators.join(', ') || undefined },
]
const AGE: Column<{ readonly ageMs: number }> = figure('Age', ({ ageMs }) => ageMs, duration)
const SCANS: ReadonlyArray<Column<Scan>> = [
  ...WORK,
  { title: 'User', value: ({ user }) => user },
  { title: 'State', value: ({ running }) => (running ? 'reading' : 'waiting for its client') },
  figure('Idle', ({ idleMs }) => idleMs, duration),
  AGE,
]
const COMPACTIONS: ReadonlyArray<Column<Compaction>> = [
  ...WORK,
  { title: 'Type', value: ({ type }) => type },
  { title: 'Started by', value: ({ reason }) => reason },
  figure('Files', ({ inputs }) => inputs),
  figure('Cells', ({ cells }) => cells),
  AGE,
]

export function ActivityView(): VNode {
  return (
    <>
      <h1>Activity</h1>
      <Live<Activity> path="activity">
        {({ scans, compactions, missing }) => (
          <>
            {missing.length > 0 && <Notice>No answer from {missing.join(', ')}.</Notice>}
            <h2>Scans</h2>
            <DataTable label="Scans" rows={scans} columns={SCANS} empty="No scan is open." />
            <h2>Compactions</h2>
            <DataTable label="Compactions" rows={compactions} columns={COMPACTIONS} empty="No compaction is running." />
          </>
        )}
      </Live>
    </>
  )
}

const TRANSACTIONS: ReadonlyArray<Column<Transaction>> = [
  { title: 'Id', value: ({ id }) => id, kind: 'code' },
  { title: 'Operation', value: ({ operation }) => operation },
  { title: 'User', value: ({ user }) => user },
  { title: 'State', value: ({ state }) => state, show: ({ state }) => <Badge>{state}</Badge> },
  { title: 'Step', value: ({ step }) => step },
  {
    title: 'Locks',
    value: ({ locks }) => locks.map((lock) => `${lock.name}${lock.exclusive ? ' (exclusive)' : ''}`).join(', '),
  },
  { title: 'Held up by', value: ({ blockedBy, obstacle }) => blockedBy.join(', ') || obstacle },
  AGE,
]

export function TransactionsView(): VNode {
  return (
    <>
      <h1>Transactions</h1>
      <p class="quiet">Each table operation is a FATE transaction, which outlives the master that began it.</p>
      <Live<Transaction[]> path="transactions">
        {(rows) => (
          <DataTable label="Transactions" rows={rows} columns={TRANSACTIONS} empty="No transaction is open." />
        )}
      </Live>
    </>
  )
}

const outcomeOf = ({ error }: CollectorRound): string => (error ? 'ended early' : 'done')
const ROUNDS: ReadonlyArray<Column<CollectorRound>> = [
  { title: 'Started', value: ({ startedAt }) => dateAndTime(startedAt) },
  {
    title: 'Outcome',
    value: outcomeOf,
    show: (round) => (
      <>
        <Badge>{outcomeOf(round)}</Badge> {round.error}
      </>
    ),
  },
  figure('Files deleted', ({ files }) => files),
  figure('Logs deleted', ({ logs }) => logs),
  figure('Took', ({ durationMs }) => durationMs, duration),
]

export function CollectorView(): VNode {
  return (
    <>
      <h1>Garbage collector</h1>
      <Live<Collector> path="collector">
        {({ name, working, delayMs, rounds }) =>
          name === undefined ? (
            <Notice>No collector answers, so unused files and logs are not being deleted.</Notice>
          ) : (
            <>
              <Figures
                of={[
                  ['Process', name],
                  ['State', working ? 'collecting' : 'resting'],
                  ['Rest between rounds', duration(delayMs)],
                ]}
              />
              <h2>Recent rounds</h2>
              <DataTable label="Rounds" rows={rounds} columns={ROUNDS} empty="Its first round is yet to come." />
            </>
          )
        }
      </Live>
    </>
  )
}
