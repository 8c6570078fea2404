// Accumulo's side of the oracle: a conversation with bench/accumulo/Oracle.java.
import { once } from 'node:events'
import { createInterface } from 'node:readline'
import type { Readable, Writable } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { startJava } from '../accumulo/java.js'
import type { Operation, System } from './operations.js'

/** The first operation also waits for the cluster to start. */
const ANSWER_MS_MAX = 300_000
const RETRIES_MAX = 5
const RETRY_MS = 500

interface Answer {
  readonly id: string
  readonly result?: unknown
  readonly error?: string
}

/** The end of the conversation, or silence. It is no answer, so it is never compared with one. */
export class NoAnswer extends Error {}

function converse(requests: Writable, answers: Readable): System {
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
  const send = async (operation: Operation): Promise<Answer> => {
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
    return answer
  }
  return async (operation) => {
    let answer = await send(operation)
    // Accumulo's manager can be late to learn the name of a table that it has just made.
    for (let retry = 0; retry < RETRIES_MAX && answer.error?.includes('TableNotFoundException'); retry++) {
      await sleep(RETRY_MS)
      answer = await send(operation)
    }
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
