import { createServer } from 'node:net'
import { MoraineError } from '../base/errors.js'
import { systemRandom } from '../platform/system.js'

export const LOOPBACK = '127.0.0.1'

/** Below the range of outgoing connections, any of which could take a port while its server restarts. */
const FIRST_PORT = 12_000
const PORT_COUNT = 20_000
const TRIES_MAX = 200

/** Distinct loopback ports that were free a moment ago. */
export async function freePorts(count: number): Promise<number[]> {
  const ports = new Set<number>()
  for (let tries = 0; ports.size < count; tries++) {
    if (tries === TRIES_MAX) throw new MoraineError('UNAVAILABLE', `Found no free port on ${LOOPBACK}`)
    const port = FIRST_PORT + Math.floor(systemRandom.next() * PORT_COUNT)
    if (await isFree(port)) ports.add(port)
  }
  return [...ports]
}

function isFree(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const server = createServer()
    server.once('error', () => resolve(false))
    server.listen(port, LOOPBACK, () => server.close(() => resolve(true)))
  })
}
