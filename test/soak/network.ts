// A private network: a bridge in this process's own namespace, and one more namespace for each host.
// None has a name, so the kernel removes them all when their processes end.
import { type ChildProcess, execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { promisify } from 'node:util'

const SUBNET = '10.77.0'
/** Frames sent to this address reach no host. */
const NOBODY = '02:00:00:00:00:ff'

export interface Host {
  readonly name: string
  readonly address: string
  readonly device: string
  /** What runs a command on it. */
  readonly enter: readonly string[]
}

async function run(...[binary, ...args]: string[]): Promise<string> {
  return (await promisify(execFile)(binary!, args, { timeout: 30_000 })).stdout
}

export class Network {
  readonly hosts: Host[] = []
  readonly #holders: ChildProcess[] = []

  static async create(): Promise<Network> {
    const devices: Array<{ ifname: string; flags: string[] }> = JSON.parse(await run('ip', '-json', 'link'))
    const inUse = devices.find(({ flags }) => flags.includes('UP'))
    if (inUse)
      throw new Error(`The soak needs an empty network namespace, but ${inUse.ifname} is up. Use "npm run soak".`)
    await run('ip', 'link', 'set', 'lo', 'up')
    await run('ip', 'link', 'add', 'name', 'hub', 'type', 'bridge')
    await run('ip', 'link', 'set', 'hub', 'up')
    return new Network()
  }

  /** One more address of this process's own namespace. */
  async addLocal(name: string): Promise<Host> {
    const host = this.#register(name, 'hub', [])
    await run('ip', 'address', 'add', `${host.address}/24`, 'dev', 'hub')
    return host
  }

  async addHost(name: string): Promise<Host> {
    // It holds the namespace while the host's server is down, and ends when this process does.
    const holder = spawn('unshare', ['--net', 'sh', '-c', 'echo ready; read -r line'], { detached: true })
    this.#holders.push(holder)
    await once(holder.stdout, 'data', { signal: AbortSignal.timeout(30_000) })
    const host = this.#register(name, 'eth0', ['nsenter', `--net=/proc/${holder.pid}/ns/net`])
    await run('ip', 'link', 'add', 'name', name, 'type', 'veth', 'peer', 'name', 'eth0', 'netns', String(holder.pid))
    await run('ip', 'link', 'set', name, 'master', 'hub', 'up')
    await run(...host.enter, 'ip', 'address', 'add', `${host.address}/24`, 'dev', 'eth0')
    for (const device of ['lo', 'eth0']) await run(...host.enter, 'ip', 'link', 'set', device, 'up')
    return host
  }

  /** Packets in this one direction vanish without an error, as on a real network. Gives the remedy. */
  async cut(from: Host, to: Host): Promise<() => Promise<void>> {
    const neighbour = (...args: string[]) => run(...from.enter, 'ip', 'neighbour', ...args, 'dev', from.device)
    await neighbour('replace', to.address, 'lladdr', NOBODY, 'nud', 'permanent')
    return async () => void (await neighbour('flush', 'to', to.address, 'nud', 'all'))
  }

  close(): void {
    for (const holder of this.#holders) holder.kill('SIGKILL')
  }

  #register(name: string, device: string, enter: string[]): Host {
    const host = { name, address: `${SUBNET}.${this.hosts.length + 1}`, device, enter }
    this.hosts.push(host)
    return host
  }
}
