// Questions that change nothing. Each is asked among faults, and must get a true answer or a known error.
import fc from 'fast-check'
import { isTransient } from '../../../src/base/errors.js'
import { tableObstacle } from '../../../src/protocol/activity-calls.js'
import { classKind } from '../../../src/protocol/class-calls.js'
import { RpcClient } from '../../../src/protocol/rpc.js'
import { actorTree, processStatus, tabletMemory } from '../../../src/protocol/status-calls.js'
import { publicSubject, statusSubject } from '../../../src/protocol/subjects.js'
import { serverCredentials } from '../../../src/security/credentials.js'
import { ROWS, SUMMING } from '../model/rows.js'
import { ROOT_PASSWORD } from '../world/cluster.js'
import { Violation } from '../world/world.js'
import { attempt, type Context, operation } from './operation.js'

function check(holds: boolean, what: string, answer: unknown): void {
  if (!holds) throw new Violation('wrong answer', `${what}: ${JSON.stringify(answer)}`)
}

/** For calls that make one attempt. */
function unlessTransient(error: unknown): void {
  if (!isTransient(error)) throw error
}

const QUESTIONS: Readonly<Record<string, (context: Context) => Promise<void>>> = {
  async names({ db, history }) {
    const start = history.tick()
    const [instance, tables, namespaces] = await Promise.all([db.instance(), db.tables.list(), db.namespaces.list()])
    const names = [...tables, ...namespaces].map(({ name }) => name)
    check(instance.name === 'simulation', 'the instance', instance)
    check(names.includes('accumulo') && names.includes('accumulo.root'), 'the names', names)
    const what = `the tables are ${names}`
    if (names.includes('t')) history.observe(ROWS[0]!, what, start, (state) => state.t !== undefined)
    else history.observeMissing('t', what, start)
  },
  async users({ db, history, authorizations }) {
    const start = history.tick()
    const held = (await db.users.authorizations('root')).map(String).sort()
    const mayHold = authorizations.since(start).some((set) => `${set.toSorted()}` === `${held}`)
    check(mayHold, 'the authorizations', held)
    const answers = await Promise.all([
      db.users.list().then((users) => users.includes('root')),
      db.users.authenticate('root', ROOT_PASSWORD),
      db.users.authenticate('root', 'a guess').then((right) => !right),
      db.users.hasPermission('root', { system: 'SYSTEM' }),
      db.users.permissions('root').then(({ system }) => system.includes('GRANT')),
    ])
    check(answers.every(Boolean), 'what is true of root', answers)
  },
  async activity({ db }) {
    const work = (await Promise.all([db.servers.scans(), db.servers.compactions()])).flat()
    const isOnTabletServers = work.every(({ server }) => server.startsWith('tserver'))
    check(isOnTabletServers, 'the work under way', work)
    await db.servers.ping('tserver1').catch(unlessTransient)
    const usage = await db.tables.diskUsage(['t'])
    check(
      usage.every(({ tables, bytes }) => `${tables}` === 't' && bytes >= 0),
      'the disk usage',
      usage,
    )
  },
  /** As the monitor and the proxy ask. */
  async status({ bus, cluster }) {
    const rpc = new RpcClient(bus, serverCredentials(cluster.secret))
    const ask = async (id: string): Promise<void> => {
      const isTabletServer = id.startsWith('tserver')
      const { load } = await rpc.call(statusSubject(id), processStatus, { warningCount: -1 })
      check(isTabletServer || load === undefined, `the load of ${id}`, load)
      await rpc.call(statusSubject(id), actorTree, {})
      if (!isTabletServer) return
      const memory = await rpc.call(statusSubject(id), tabletMemory, { tableId: '!0' })
      check(!memory.some(({ cells }) => cells <= 0), `the memory of ${id}`, memory)
      const { kind } = await rpc.call(publicSubject(id), classKind, { target: {}, className: SUMMING.className })
      check(kind === 'combiner', 'the kind of the summing combiner', kind)
      await rpc.call(publicSubject(id), tableObstacle, { table: 'accumulo.metadata' })
    }
    await Promise.all(cluster.memberIds().map((id) => ask(id).catch(unlessTransient)))
  },
}

export const inspect = operation({
  name: 'inspect',
  weight: 4,
  arguments: fc.constantFrom(...Object.keys(QUESTIONS)),
  async run(context, question) {
    await attempt(QUESTIONS[question]!(context), ['TABLE_NOT_FOUND', 'NOT_FOUND'])
  },
})
