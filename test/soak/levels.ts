// Memory, open handles and the services' sizes, which must not grow with time.
import { readdir, readFile, stat } from 'node:fs/promises'
import { join } from 'node:path'
import type { SoakCluster } from './cluster.js'
import { LONG_LIFE, LONG_LIVED } from './faults.js'
import type { Run } from './run.js'

const MIB = 1024 * 1024
const PERIODS = 3
/** The first period is for warming up. The last one's figure may be this much above the one before, plus the slack. */
const GROWTH_MAX = 1.2
const SLACK = {
  'memory, MiB': 16,
  handles: 16,
  'size, MiB': 8,
  'size, KiB': 512,
  'least size, MiB': 4,
  'least heap, MiB': 4,
}

type Unit = keyof typeof SLACK

export class Levels {
  /** The peak in each period, or for a least size or heap its lowest point. */
  readonly #levels = new Map<string, { unit: Unit; levels: number[] }>()

  constructor(
    readonly cluster: SoakCluster,
    readonly run: Run,
  ) {}

  watch(): Promise<void> {
    return this.run.repeat(10_000, () => this.#sample())
  }

  report(): string {
    return [...this.#levels].map(([name, { levels }]) => `${name}: ${levels.map(Math.ceil).join(', ')}`).join('\n')
  }

  /** A figure that was never taken counts as growing. */
  growing(): string[] {
    return [...this.#levels]
      .filter(([, { unit, levels }]) => !(levels.at(-1)! <= levels.at(-2)! * GROWTH_MAX + SLACK[unit]))
      .map(([name]) => name)
  }

  async #sample(): Promise<void> {
    const period = Math.floor((this.run.progress / LONG_LIFE) * PERIODS)
    if (period >= PERIODS) return
    const note = (owner: string, unit: Unit, figure: number) => {
      const name = `${owner} ${unit}`
      const { levels } = this.#levels.get(name) ?? { levels: Array<number>(PERIODS).fill(Number.NaN) }
      const extreme = unit.startsWith('least') ? Math.min : Math.max
      const known = [levels[period]!, figure].filter((each) => !Number.isNaN(each))
      if (known.length > 0) levels[period] = extreme(...known)
      this.#levels.set(name, { unit, levels })
    }
    const servers = this.cluster.members.filter(({ host }) => LONG_LIVED.includes(host.name))
    const pids = new Map([
      ['clients', process.pid],
      ...servers.map((each) => [each.host.name, each.process.pid] as const),
    ])
    for (const [name, pid] of pids) {
      const status = await readFile(`/proc/${pid}/status`, 'utf8')
      note(name, 'memory, MiB', Number(/VmRSS:\s*(\d+)/.exec(status)![1]) / 1024)
      note(name, 'least heap, MiB', (await this.cluster.heapBytes(name)) / MIB)
      note(name, 'handles', (await readdir(`/proc/${pid}/fd`)).length)
    }
    // NATS frees a log's disk in blocks of 8 MiB, so the disk's peak only tells how long a server has lived.
    const disks = await Promise.all(
      this.cluster.ofKind('nats').map(({ host }) => bytesUnder(this.cluster.dataOf(host))),
    )
    note("NATS's disk", 'least size, MiB', Math.max(...disks) / MIB)
    const logs = await this.cluster.logBytes()
    note('largest log', 'size, KiB', logs.length > 0 ? Math.max(...logs) / 1024 : Number.NaN)
    for (const { host } of this.cluster.ofKind('etcd')) {
      note('etcd', 'size, MiB', (await bytesUnder(join(this.cluster.dataOf(host), 'member', 'snap'))) / MIB)
    }
  }
}

/** Files come and go while they are counted. */
async function bytesUnder(directory: string): Promise<number> {
  const entries = await readdir(directory, { withFileTypes: true }).catch(() => [])
  let bytes = 0
  for (const entry of entries) {
    const path = join(directory, entry.name)
    bytes += entry.isDirectory() ? await bytesUnder(path) : ((await stat(path).catch(() => undefined))?.size ?? 0)
  }
  return bytes
}
