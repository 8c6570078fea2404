// Accumulo's side of the oracle: a conversation with bench/accumulo/Oracle.java.
import { once } from 'node:events'
import { createInterface } from 'node:readline'
import type { Readable, Writable } from 'node:stream'
import { startJava } from '../accumulo/java.js'
import type { System } from './operations.js'

/** The first operation also waits for the cluster to start. */
const ANSWER_MS_MAX = 300_000

interface Answer {
  readonly id: string
  readonly result?: unknown
  readonly error?: string
}

/** The end of the conversation, or silence. It is no answer, so it is never compared with one. */
export class NoAnswer extends Error {}

export function converse(requests: Writable, answers: Readable): System {
  const waiting = new Map<string, (answer: Answer | undefined) => void>()
  let asked = 0
  let ended = false
  createInterface(answers)
    .on('line', (line) => {
      const answer: Answer = JSON.parse(line)
      waiting.get(answer.id)?.(answer)
    })
    .on('close', () => {
      ended = true
      for (const settle of waiting.values()) settle(undefined)
    })
  return async (operation) => {
    if (ended) throw new NoAnswer('Accumulo has ended')
    const id = String(asked++)
    const timer = setTimeout(() => waiting.get(id)?.(undefined), ANSWER_MS_MAX)
    const answer = await new Promise<Answer | undefined>((settle) => {
      waiting.set(id, settle)
      requests.write(`${JSON.stringify({ id, ...operation })}\n`)
    })
    clearTimeout(timer)
    waiting.delete(id)
    if (!answer) throw new NoAnswer(`Accumulo did not answer ${operation.op}`)
    if (answer.error !== undefined) throw new Error(answer.error)
    return answer.result
  }
}

export function startAccumulo(): { readonly system: System; stop(): Promise<void> } {
  const child = startJava('Oracle', [])
  const closed = once(child, 'close')
  return {
    system: converse(child.stdin, child.stdout),
    async stop() {
      child.stdin.end()
      await closed
    },
  }
}
