// What is wrong, and what to do about it.

import { counted } from '../base/counted.js'
import { isVisible } from '../metadata/catalog.js'
import type { Problem, Service } from './api.js'
import type { Observer, ServiceName } from './observer.js'
import { collectorOf, stateOf } from './process-views.js'
import { troublesOf } from './table-views.js'

/** Tablets are unserved for moments in every move and split, and a process may miss one call. */
const UNSERVED_MS_MAX = 10_000
const MISSED_CALLS_MAX = 1
const STALLED_MS_MAX = 5000
const HELD_UP_MS_MAX = 60_000
const SKEW_MS_MAX = 10_000
const FAILED_ROUNDS_MAX = 5
const DEATH_SHOWN_MS = 3_600_000
const ERROR_SHOWN_MS = 600_000
const PROBLEMS_MAX = 50

const SERVICES: Readonly<Record<ServiceName, readonly [name: string, effect: string]>> = {
  coordinator: ['Coordinator', 'Servers stop serving until etcd is back.'],
  bus: ['Bus', 'No request reaches a server until NATS is back.'],
  journal: ['Journal', 'Writes wait until JetStream is back.'],
  volumes: ['Volumes', 'Flushes, and reads of files, fail until the volume is back.'],
}

function problem(severity: Problem['severity'], page: string, title: string, advice: string, detail?: string): Problem {
  return { severity, page, title, advice, detail }
}

export function servicesOf({ outages }: Observer): Service[] {
  return Object.entries(SERVICES).flatMap(([key, [name]]) =>
    outages.has(key as ServiceName) ? { name, error: outages.get(key as ServiceName) } : [],
  )
}

function* serviceProblems({ outages, survey }: Observer): Iterable<Problem> {
  for (const [service, error] of outages) {
    const [name, effect] = SERVICES[service]
    if (error)
      yield problem(
        'error',
        'servers',
        `${name} cannot be reached`,
        `${effect} \`moraine doctor\` checks each service.`,
        error,
      )
  }
  if (survey.error && !outages.get('bus') && !outages.get('coordinator'))
    yield problem(
      'error',
      'tables',
      'The metadata cannot be read',
      'Tablets are shown as last known. If a tablet server runs and this lasts, run `moraine admin check`.',
      survey.error,
    )
}

function* roleProblems({ roster, outages }: Observer): Iterable<Problem> {
  if (outages.get('coordinator')) return
  if (!roster.leader('master'))
    yield problem(
      'error',
      'servers',
      'The master is down',
      'Start `moraine master`. Until then hosted tablets are served, but nothing is recovered and table operations wait.',
    )
  if (roster.present('tserver').length === 0)
    yield problem(
      'error',
      'servers',
      'No tablet server is running',
      'Start `moraine tserver`. Until then nothing can be read or written.',
    )
}

function* collectorProblems(observer: Observer): Iterable<Problem> {
  const { roster, outages } = observer
  if (outages.get('coordinator')) return
  if (!roster.leader('gc'))
    yield problem(
      'warning',
      'collector',
      'No garbage collector is running',
      'Start `moraine gc`. Until then unused files and logs pile up.',
    )
  const latest = collectorOf(observer).rounds.slice(0, FAILED_ROUNDS_MAX)
  if (latest.length === FAILED_ROUNDS_MAX && latest.every(({ error }) => error))
    yield problem(
      'warning',
      'collector',
      'The collector cannot finish a round',
      'It deletes nothing while in doubt. Mend the cause above, and it catches up.',
      latest[0]!.error,
    )
}

function* processProblems(observer: Observer): Iterable<Problem> {
  const { roster, ports } = observer
  const now = ports.clock.now()
  const present = roster.present()
  for (const { name, role, departedAt } of roster.dead) {
    if (now - departedAt! < DEATH_SHOWN_MS && !present.some((each) => each.name === name && each.role === role))
      yield problem(
        'warning',
        'servers',
        `${name} has died`,
        `Look for the cause in its log, then start it again with \`moraine ${role} --name ${name}\`.`,
      )
  }
  for (const known of present) {
    const { name, silence, status, skewMs, warnings } = known
    if (silence) {
      if (stateOf(observer, known) === 'silent' && silence.calls > MISSED_CALLS_MAX)
        yield problem(
          'error',
          'servers',
          `${name} does not answer`,
          'Check its host and its link to NATS. If it has died, others take over when its lease ends.',
          silence.error,
        )
      continue
    }
    if ((status?.load?.stalledMs ?? 0) > STALLED_MS_MAX)
      yield problem(
        'error',
        'activity',
        `${name} holds writes back: its memory is full`,
        'Its flushes are stuck or too slow. Check the volumes, or add a tablet server.',
      )
    if (Math.abs(skewMs) > SKEW_MS_MAX)
      yield problem(
        'warning',
        'servers',
        `The clock of ${name} is ${Math.round(Math.abs(skewMs) / 1000)} s ${skewMs > 0 ? 'ahead of' : 'behind'} the monitor's`,
        'Synchronise the clocks. Timestamps and logins depend on them.',
      )
    const error = warnings.find(({ level, lastAt }) => level === 'error' && status!.now - lastAt < ERROR_SHOWN_MS)
    if (error)
      yield problem(
        'warning',
        'warnings',
        `${name} has logged an error`,
        'The page of warnings has the details.',
        error.message,
      )
  }
}

function* tabletProblems(observer: Observer): Iterable<Problem> {
  const { catalog, survey, transactions } = observer
  for (const { server, waiting } of survey.recoveries) {
    if (waiting > 0)
      yield problem(
        'error',
        'recoveries',
        `Recovering ${counted(waiting, 'tablet')} of ${server}`,
        'Requests for them wait. It ends by itself if a master and a tablet server run.',
      )
  }
  for (const table of catalog?.tables.values() ?? []) {
    const [name, page] = [catalog!.qualifiedName(table), `tables/${encodeURIComponent(table.id)}`]
    const troubles = [...troublesOf(observer, table.id).values()]
    if (table.state === 'deleted' && troubles.length > 0)
      yield problem(
        'warning',
        'tables',
        `The deleted table ${name} cannot store its last writes`,
        `Mend the cause above, or give the table up with \`purgetable ${name} --id ${table.id}\`.`,
        troubles[0],
      )
    if (!isVisible(table)) continue
    const unserved = survey
      .tabletsOf(table.id)
      .filter((each) => survey.unservedMs(each) > UNSERVED_MS_MAX && survey.stateOf(each, catalog!) !== 'recovering')
    if (troubles.length > 0)
      yield problem(
        'error',
        page,
        `Table ${name} has ${counted(troubles.length, 'tablet')} in trouble`,
        'Mend the cause above, and servers try again. For lost or damaged data, start with `moraine admin check`.',
        troubles[0],
      )
    else if (unserved.length > 0)
      yield problem(
        'error',
        page,
        `Table ${name} has ${counted(unserved.length, 'tablet')} that no server hosts`,
        'Check that a master and a tablet server run, and that no transaction is held up.',
      )
  }
  for (const { id, operation, obstacle, ageMs } of transactions) {
    if (obstacle && ageMs > HELD_UP_MS_MAX && !operation.startsWith('compact'))
      yield problem(
        'warning',
        'transactions',
        `The operation ${operation} (${id}) is held up`,
        `It goes on once the cause is gone. In the shell, \`fate fail ${id}\` undoes it.`,
        obstacle,
      )
  }
}

/** Errors first, and causes before their effects. */
export function problemsOf(observer: Observer): Problem[] {
  const all = [serviceProblems, roleProblems, processProblems, tabletProblems, collectorProblems].flatMap((find) => [
    ...find(observer),
  ])
  return all.sort((a, b) => Number(b.severity === 'error') - Number(a.severity === 'error')).slice(0, PROBLEMS_MAX)
}
