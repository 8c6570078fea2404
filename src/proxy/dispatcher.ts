import { assert, invalidArgument } from '../base/errors.js'
import { exceptionsFor, messageFor } from './failures.js'
import { HEADER_BYTES } from './wire/frames.js'
import { Code, type Field, type Method, readInterface } from './wire/interface.js'
import { protocolOf } from './wire/protocols.js'
import { Transport } from './wire/transport.js'
import { ValueReader, writeStruct } from './wire/values.js'

/**
 * Each takes its arguments by name. Strings, booleans and i32s are always there; any other may be missing.
 * What it is given shares the frame's memory.
 */
export type Handlers = Readonly<Record<string, (args: never) => unknown>>

export interface Request {
  readonly name: string
  readonly args: Readonly<Record<string, unknown>>
  /** Gives the framed reply, or nothing for a one-way call. */
  run(): Promise<Buffer | undefined>
}

const enum Message {
  Call = 1,
  Reply = 2,
  Exception = 3,
  Oneway = 4,
}

const UNKNOWN_METHOD = 1
const INTERNAL_ERROR = 6
const NAME_LENGTH_MAX = 256
const APPLICATION_EXCEPTION: readonly Field[] = [
  { id: 1, name: 'message', type: { kind: 'string', code: Code.String } },
  { id: 2, name: 'type', type: { kind: 'i32', code: Code.I32 } },
]

type Outcome = readonly [Message, readonly Field[], Record<string, unknown>]

/** Turns frames into calls of handlers, and their outcomes into frames. */
export class Dispatcher {
  readonly #methods: ReadonlyMap<string, Method> = readInterface()
  readonly #handlers: Handlers

  constructor(handlers: Handlers) {
    for (const name of this.#methods.keys()) assert(handlers[name], `The proxy has no handler for ${name}`)
    this.#handlers = handlers
  }

  /** Throws if the frame is malformed. Nothing has been done then. */
  decode(frame: Buffer): Request {
    const Protocol = protocolOf(frame)
    const input = new Protocol(new Transport(frame, 0))
    const { fname, mtype, rseqid } = input.readMessageBegin()
    if (mtype !== Message.Call && mtype !== Message.Oneway) throw invalidArgument('The message is not a call')
    if (fname.length > NAME_LENGTH_MAX) throw invalidArgument("The method's name is too long")
    const name = String(fname)
    const method = this.#methods.get(name)
    const args = new ValueReader(input).struct(method?.args ?? [])
    if (input.trans.position < frame.length) throw invalidArgument('The frame goes on after its message')

    const run = async (): Promise<Buffer | undefined> => {
      const [type, fields, values] = method ? await this.#call(name, method, args) : unknownMethod(name)
      // Some clients send one-way calls with the ordinary message type.
      if (method ? method.oneway : mtype === Message.Oneway) return undefined
      const output = new Protocol(new Transport(Buffer.allocUnsafe(512), HEADER_BYTES))
      output.writeMessageBegin(name, type, rseqid)
      writeStruct(output, fields, values)
      const { bytes, position } = output.trans
      bytes.writeUInt32BE(position - HEADER_BYTES)
      return bytes.subarray(0, position)
    }
    return { name, args, run }
  }

  async #call(name: string, method: Method, args: Record<string, unknown>): Promise<Outcome> {
    try {
      complete(method, args)
      const success = await this.#handlers[name]!(args as never)
      return [Message.Reply, method.result ? [method.result] : [], { success }]
    } catch (error) {
      const [slot] = exceptionsFor(error).flatMap((exception) => method.throws.get(exception) ?? [])
      if (slot) return [Message.Reply, [slot], { [slot.name]: { msg: messageFor(error) } }]
      return [Message.Exception, APPLICATION_EXCEPTION, { message: messageFor(error), type: INTERNAL_ERROR }]
    }
  }
}

function unknownMethod(name: string): Outcome {
  return [Message.Exception, APPLICATION_EXCEPTION, { message: `Invalid method name: '${name}'`, type: UNKNOWN_METHOD }]
}

function complete(method: Method, args: Record<string, unknown>): void {
  for (const { name, type } of method.args) {
    if (args[name] !== undefined) continue
    if (type.kind === 'string') throw invalidArgument(`The argument ${name} is missing`)
    if (type.kind === 'bool') args[name] = false
    if (type.kind === 'i32') args[name] = 0
  }
}
