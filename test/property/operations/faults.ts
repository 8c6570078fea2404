// Faults that are steps of a script. Those that strike by chance are in weather.ts.
import fc from 'fast-check'
import type { Fault } from '../world/call.js'
import type { Cluster } from '../world/cluster.js'
import { afflict, trap } from '../world/script.js'
import { STORES } from '../world/world.js'
import { operation } from './operation.js'

const anyProcess = fc.constantFrom(
  ...['tserver1', 'tserver1', 'tserver2', 'tserver2', 'tserver3', 'master1', 'master1', 'master2', 'gc1', 'client1'],
)
/** Holds the last record of many logs, which no trim removes. */
const JOURNAL_BYTES_MIN = 8000
const anyDuration = fc.constantFrom(30, 400, 1200, 2200)

/** A script may name more processes than its cluster has. */
function existing(cluster: Cluster, name: string): string {
  return /^(tserver|master)/.test(name) && !cluster.servers.has(name) ? name.replace(/\d$/, '1') : name
}

function named(cluster: Cluster, name: string): string[] {
  return name === 'every server' ? [...cluster.servers.keys()] : [existing(cluster, name)]
}

export const crash = operation({
  name: 'crash',
  weight: 3,
  arguments: fc.oneof({ weight: 5, arbitrary: anyProcess }, { weight: 1, arbitrary: fc.constant('every server') }),
  run({ cluster }, name) {
    for (const each of named(cluster, name)) cluster.process(each).crash()
  },
})

/** The volume stays full in between, so that what the first recovery replays is still unflushed at the second. */
export const crashTwice = operation({
  name: 'crashTwice',
  weight: 1,
  arguments: fc.constantFrom(1300, 1600),
  run({ cluster }, apartMs) {
    const { full, clock } = cluster.world
    const crashAll = (): void => {
      for (const name of cluster.named('tserver')) cluster.process(name).crash()
    }
    full.add('volume')
    crashAll()
    clock.after(apartMs, () => full.delete('volume') && crashAll())
  },
})

export const pause = operation({
  name: 'pause',
  weight: 1,
  arguments: fc.record({ process: anyProcess, ms: anyDuration }),
  run: ({ cluster }, { process, ms }) => cluster.process(existing(cluster, process)).pause(ms),
})

export const partition = operation({
  name: 'partition',
  weight: 3,
  arguments: fc.record({
    process: anyProcess,
    other: fc.oneof(anyProcess, fc.constantFrom('*', 'coordinator', ...STORES)),
    lose: fc.constantFrom('both', 'sent', 'received'),
    ms: anyDuration,
  }),
  run({ cluster }, { process, other, lose, ms }) {
    const { world } = cluster
    const [near, far] = [existing(cluster, process), existing(cluster, other)]
    if (lose !== 'received') world.clock.after(ms, world.cut(near, far))
    if (lose !== 'sent') world.clock.after(ms, world.cut(far, near))
  },
})

export const outage = operation({
  name: 'outage',
  weight: 1,
  arguments: fc.record({
    store: fc.constantFrom(...STORES),
    lose: fc.constantFrom('request' as const, 'reply' as const),
    ms: fc.constantFrom(30, 300, 1200),
  }),
  run({ cluster: { world } }, { store, lose, ms }) {
    world.clock.after(ms, afflict(world, { to: store }, { fail: true, lose }))
  },
})

export const fill = operation({
  name: 'fill',
  weight: 1,
  arguments: fc.record({ store: fc.constantFrom('volume' as const, 'journal' as const), ms: anyDuration }),
  run({ cluster: { world } }, { store, ms }) {
    world.full.add(store)
    world.clock.after(ms, () => world.full.delete(store))
  },
})

/** Unlike with `fill`, room comes back only when logs are trimmed. The servers may or may not be able to see the limit. */
export const limitJournal = operation({
  name: 'limitJournal',
  weight: 2,
  arguments: fc.record({ share: fc.constantFrom(0.7, 0.7, 1, 2), isKnown: fc.boolean(), crashes: fc.boolean() }),
  run({ cluster }, { share, isKnown, crashes }) {
    const { world } = cluster
    if (crashes) for (const name of cluster.named('tserver')) cluster.process(name).crash()
    world.journalLimit.set(Math.max(JOURNAL_BYTES_MIN, world.journal.storedBytes * share), isKnown)
  },
})

const YEAR_MS = 365 * 86_400_000

/** By a moment, by a time zone, or by years, in both directions and back to the right time. */
export const stepClock = operation({
  name: 'stepClock',
  weight: 5,
  arguments: fc.record({
    process: fc.oneof(anyProcess, anyProcess, fc.constant('every server')),
    skewMs: fc.oneof(
      fc.integer({ min: -1500, max: 1500 }),
      fc.constantFrom(0, 8 * 3_600_000, -8 * 3_600_000, 30 * YEAR_MS, -20 * YEAR_MS),
    ),
  }),
  run({ cluster }, { process, skewMs }) {
    for (const name of named(cluster, process)) cluster.process(name).skewMs = skewMs
  },
})

/** As an operator would, by hand. */
export const removeLock = operation({
  name: 'removeLock',
  weight: 1,
  arguments: fc.constantFrom('locks/master', 'locks/gc', 'members/tserver/tserver1', 'members/tserver/tserver2'),
  async run({ cluster: { world } }, prefix) {
    world.harms.add('outage')
    await world.coordinator.commit({ deletes: (await world.coordinator.list(prefix)).map(({ key }) => key) })
  },
})

/** The master loses its lock just as it sends its next change to a tablet's row. */
export const depose = operation({
  name: 'depose',
  weight: 1,
  arguments: fc.constantFrom(5, 100),
  run({ cluster: { world } }, delayMs) {
    trap(world, { from: 'master', name: 'write' }, () => {
      world.harms.add('outage')
      void world.coordinator.commit({ deletes: ['locks/master'] })
      return { delayMs }
    })
  },
})

/** The write is applied, and its client resends it after whatever the next steps do. */
export const loseAcknowledgement = operation({
  name: 'loseAcknowledgement',
  weight: 3,
  arguments: fc.constantFrom('client1', 'client2'),
  run: ({ cluster }, from) => void trap(cluster.world, { from, name: 'write' }, { lose: 'reply' }),
})

/** Chance mostly hits heartbeats. This waits for a call that matters. */
export const ambush = operation({
  name: 'ambush',
  weight: 7,
  arguments: fc.record({
    call: fc.constantFrom(
      ...[
        { from: 'client', name: 'write' },
        { from: 'tserver', name: 'write' },
        { from: 'master', name: 'write' },
      ],
      ...['journal.append', 'journal.append', 'journal.fence', 'journal.read', 'volume.finish', 'volume.remove'].map(
        (name) => ({ name }),
      ),
      ...['coordinator.commit', 'loadTablets', 'unloadTablets', 'continueScan', 'submitOperation', 'filesInUse'].map(
        (name) => ({ name }),
      ),
    ),
    nth: fc.integer({ min: 1, max: 3 }),
    fault: fc.constantFrom<Fault>(
      { crash: true },
      { crash: true, lose: 'request' },
      { crash: true, delayMs: 1500 },
      { pauseMs: 1500 },
      { replyDelayMs: 650 },
      { lose: 'reply' },
      { fail: true },
      { fail: true, delayMs: 200 },
      { delayMs: 2500 },
      { repeatAfterMs: 1000 },
    ),
  }),
  run: ({ cluster }, { call, nth, fault }) => void trap(cluster.world, { ...call, nth }, fault),
})
