// Kills, pauses and partitions, up to two at once. Each is mended after a while.
import { setTimeout as sleep } from 'node:timers/promises'
import type { Kind, Member, SoakCluster } from './cluster.js'
import type { Host } from './network.js'
import type { Run } from './run.js'

/** Some faults end within the 5 s lease, and some outlast it. */
const FAULT_MS_MAX = 14_000
const CALM_MS_MAX = 16_000
/** A leak shows only in an old process, so these are paused and cut off, but not killed until the last tenth. */
export const LONG_LIVED: readonly string[] = ['tserver-1', 'master-1', 'gc-1']
export const LONG_LIFE = 0.9

type Remedy = () => unknown
type Fault = (victim: Member) => Promise<[what: string, remedy: Remedy]>

export async function injectFaults(cluster: SoakCluster, run: Run): Promise<void> {
  const { random } = run
  const { network } = cluster
  const isMortal = ({ host }: Member) => run.progress > LONG_LIFE || !LONG_LIVED.includes(host.name)

  const end = async (members: Member[], how: 'kill' | 'stop'): Promise<[string, Remedy]> => {
    const victims = members.filter(isMortal)
    await Promise.all(victims.map((victim) => victim.process[how]()))
    return [names(victims.map(({ host }) => host)), () => Promise.all(victims.map((victim) => victim.process.start()))]
  }
  const cut = async (host: Host, others: Host[], bothWays: boolean): Promise<[string, Remedy]> => {
    // The clients and S3 share a namespace, and no link.
    const reachable = others.filter((other) => other !== host && (other.device !== 'hub' || host.device !== 'hub'))
    const links = reachable.flatMap((other) => [[other, host] as const, ...(bothWays ? [[host, other] as const] : [])])
    const remedies = await Promise.all(links.map(([from, to]) => network.cut(from, to)))
    return [`${host.name} from ${names(reachable)}`, () => Promise.all(remedies.map((remedy) => remedy()))]
  }
  const hostsOf = (kind: Kind) => cluster.ofKind(kind).map(({ host }) => host)
  const service = () => hostsOf(random.pick(['nats', 'etcd', 's3'] as const))

  const faults: Record<string, Fault> = {
    kill: (victim) => end([victim], 'kill'),
    stop: (victim) => end([victim], 'stop'),
    'kill all of a kind': ({ kind }) => end(cluster.ofKind(kind), 'kill'),
    'kill everything': () => end(cluster.members, 'kill'),
    pause: async (victim) => {
      victim.process.pause()
      return [victim.host.name, () => victim.process.resume()]
    },
    isolate: ({ host }) => cut(host, network.hosts, true),
    'cut from a service': ({ host }) => cut(host, service(), true),
    'cut one way': ({ host }) =>
      cut(
        host,
        network.hosts.filter(() => random.chance(0.5)),
        false,
      ),
    'cut the clients': () =>
      cut(
        network.hosts[0]!,
        hostsOf('nats').filter(() => random.chance(0.7)),
        true,
      ),
  }
  const common = ['kill', 'pause', 'isolate']
  const draws = [...Object.keys(faults), ...common, ...common, ...common]

  await run.repeat(CALM_MS_MAX, async () => {
    const dead = cluster.members.filter((member) => member.process.pid === undefined)
    if (dead.length > 0) throw new Error(`${names(dead.map(({ host }) => host))} ended without being told to`)
    const remedies: Remedy[] = []
    do {
      const name = random.pick(draws)
      const [what, remedy] = await faults[name]!(random.pick(cluster.members))
      remedies.push(remedy)
      if (what === '' || what.endsWith(' from ')) continue
      run.say(`${name}: ${what}`)
      run.count(`fault: ${name}`)
    } while (remedies.length < 2 && random.chance(0.3))
    await sleep(random.between(500, FAULT_MS_MAX))
    for (const remedy of remedies) await remedy()
    run.say('mended')
  })
}

function names(hosts: readonly Host[]): string {
  return hosts.map(({ name }) => name).join(', ')
}
