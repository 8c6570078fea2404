import { join } from 'node:path'
import { freePorts, LOOPBACK } from '../../src/mini/free-ports.js'
import { startEtcd } from '../../src/mini/services.js'

/** Three members. */
export async function startEtcdCluster(directory: string) {
  const peers = (await freePorts(3)).map((port) => `http://${LOOPBACK}:${port}`)
  const all = peers.map((peer, index) => `e${index}=${peer}`).join()
  const starting = peers.map((peer, index) => {
    const own = [`--name=e${index}`, `--listen-peer-urls=${peer}`, `--initial-advertise-peer-urls=${peer}`]
    return startEtcd(join(directory, `e${index}`), { args: [...own, `--initial-cluster=${all}`] })
  })
  const stop = async () => void (await Promise.allSettled(starting.map(async (node) => (await node).kill())))
  try {
    const nodes = await Promise.all(starting)
    return { nodes, endpoints: nodes.map((node) => node.url), stop }
  } catch (error) {
    await stop()
    throw error
  }
}
