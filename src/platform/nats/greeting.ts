import { connect } from 'node:net'
import { addressOf } from './address.js'

const GREETING_LENGTH_MAX: number = 64 * 1024

/**
 * Reads what NATS says unasked on a new socket, up to the first group of `wanted`. Undefined if the server hangs up or
 * says too much. Fails when `signal` fires.
 */
export function readGreeting(server: string, wanted: RegExp, signal: AbortSignal): Promise<string | undefined> {
  return new Promise((resolve, reject) => {
    const socket = connect({ ...addressOf(server), signal })
    let text = ''
    socket.setEncoding('utf8').on('error', reject)
    socket.on('close', () => resolve(undefined))
    socket.on('data', (chunk) => {
      text += chunk
      const heard = wanted.exec(text)?.[1]
      if (heard) resolve(heard)
      if (heard || text.length > GREETING_LENGTH_MAX) socket.destroy()
    })
  })
}
