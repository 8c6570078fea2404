import { ignore } from '../../../src/base/async.js'
import { MoraineError } from '../../../src/base/errors.js'
import { FORGOTTEN_OPERATION } from '../../../src/fate/executor.js'
import { checkMessage, checkSubject } from '../../../src/platform/checks.js'
import type { Bus, Subscription } from '../../../src/platform/ports.js'
import { summary, transmit } from './call.js'
import type { SimProcess } from './process.js'
import type { World } from './world.js'

interface Listener<Result> {
  readonly process: SimProcess
  readonly what: string
  readonly handle: (payload: Buffer) => Result
}

type Listeners<Result> = Map<string, Array<Listener<Result>>>

const CALL_FIELD = Buffer.from('"call":"')
const OPERATION_FIELD = Buffer.from('"operation":"')
const INTERNAL_ERROR = Buffer.from('"code":"INTERNAL"')
const FORGOTTEN = Buffer.from(`${FORGOTTEN_OPERATION} `)

/** The bus. Unlike `MemoryBus` it knows both ends of each message, which partitions need. */
export class Network {
  /** The names of the calls that were sent, and of the table operations among them. */
  readonly calls = new Set<string>()
  readonly #world: World
  readonly #responders: Listeners<Promise<Buffer>> = new Map()
  readonly #subscribers: Listeners<void> = new Map()

  constructor(world: World) {
    this.#world = world
  }

  busOf(process: SimProcess): Bus {
    return {
      request: async (subject, payload, options) => {
        checkMessage(subject, payload)
        const name = textAfter(CALL_FIELD, payload)
        this.calls.add(name)
        if (name === 'submitOperation') this.calls.add(`operation ${textAfter(OPERATION_FIELD, payload)}`)
        const responder = this.#world.random.pick(live(this.#responders, subject))
        const call = { from: process, to: responder?.process.name ?? 'nobody', name, about: subject, payload }
        const arrive = (answer: (outcome: Promise<Buffer>) => void): void => {
          if (responder) this.#handle(responder, payload, answer)
          else answer(Promise.reject(new MoraineError('NO_RESPONDER', `Nobody serves ${subject}`)))
        }
        return transmit(call, { timeoutMs: options.timeoutMs, signal: options.signal, arrive })
      },
      serve: (subject, handle) => listen(this.#responders, subject, { process, handle, what: `serves ${subject}` }),
      subscribe: (subject, handle) => listen(this.#subscribers, subject, { process, handle, what: `hears ${subject}` }),
      publish: (subject, payload) => {
        if (process.crashed) return
        for (const each of live(this.#subscribers, subject)) {
          this.#world.hint(process.name, each.process, () => each.process.holdings.has(each) && each.handle(payload))
        }
      },
    }
  }

  #handle(responder: Listener<Promise<Buffer>>, payload: Buffer, answer: (reply: Promise<Buffer>) => void): void {
    const { process } = responder
    const onReply = (reply: Buffer): void => {
      if (process.crashed) return
      if (reply.includes(INTERNAL_ERROR)) this.#world.violate('internal error', `${process.name}: ${summary(reply)}`)
      if (reply.includes(FORGOTTEN)) void this.#checkForgotten(process, reply)
      answer(Promise.resolve(reply))
    }
    process.run(() => process.holdings.has(responder) && responder.handle(payload).then(onReply, ignore))
  }

  /** Faults excuse an unknown outcome, but not this reason for one while the coordinator has the operation. */
  async #checkForgotten({ name }: SimProcess, reply: Buffer): Promise<void> {
    const [id] = /^\w+/.exec(reply.toString('latin1', reply.indexOf(FORGOTTEN) + FORGOTTEN.length))!
    const kept = await this.#world.coordinator.list('fate/')
    if (kept.some(({ key }) => key.includes(id))) this.#world.violate('false denial', `${name}: ${summary(reply)}`)
  }
}

function live<Result>(listeners: Listeners<Result>, subject: string): Array<Listener<Result>> {
  return listeners.get(subject)?.filter((each) => !each.process.crashed && each.process.holdings.has(each)) ?? []
}

async function listen<Result>(all: Listeners<Result>, subject: string, added: Listener<Result>): Promise<Subscription> {
  checkSubject(subject)
  all.set(subject, [...live(all, subject), added])
  added.process.holdings.add(added)
  return { close: () => void added.process.holdings.delete(added) }
}

function textAfter(field: Buffer, payload: Buffer): string {
  const start = payload.indexOf(field) + field.length
  return payload.toString('latin1', start, payload.indexOf(0x22, start))
}
