import { once } from 'node:events'
import { connect, type Socket } from 'node:net'
import { open } from '../../../src/index.js'
import { type ProxyOptions, startProxy } from '../../../src/proxy/start.js'
import { FrameSplitter } from '../../../src/proxy/wire/frames.js'
import { Code, readInterface } from '../../../src/proxy/wire/interface.js'
import { protocolOf } from '../../../src/proxy/wire/protocols.js'
import { Transport } from '../../../src/proxy/wire/transport.js'
import { ValueReader, writeStruct } from '../../../src/proxy/wire/values.js'

// biome-ignore lint/suspicious/noExplicitAny: the shapes come from proxy.thrift, at run time
export type Untyped = any

export const PASSWORD = 'root-secret'
export const METHODS = readInterface()
export const COMPACT = protocolOf(Buffer.of(0x82))
export const BINARY = protocolOf(Buffer.of(0x80))
const MESSAGE = [{ id: 1, name: 'message', type: { kind: 'string', code: Code.String } }] as const

export const b = (text: string) => Buffer.from(text, 'latin1')
export const put = (row: string, more = {}) => [
  b(row),
  [{ colFamily: b('f'), colQualifier: b('q'), value: b('v'), ...more }],
]

export function framed(payload: Buffer) {
  const header = Buffer.alloc(4)
  header.writeUInt32BE(payload.length)
  return Buffer.concat([header, payload])
}

/** A call without its frame's header. The arguments are in the order of the interface. */
export function encode(name: string, args: unknown[], Protocol = COMPACT, fields = METHODS.get(name)?.args ?? []) {
  const output = new Protocol(new Transport(Buffer.alloc(0), 0))
  output.writeMessageBegin(name, 1, 7)
  writeStruct(output, fields, Object.fromEntries(fields.map((field, at) => [field.name, args[at]])))
  return output.trans.bytes.subarray(0, output.trans.position)
}

/** Needs no Thrift compiler. An exception is thrown as "Name: message". */
export function clientOn(socket: Socket) {
  const frames = new FrameSplitter(2 ** 30)
  const chunks = socket.on('error', () => {})[Symbol.asyncIterator]()
  const send = (name: string, ...args: unknown[]) => socket.write(framed(encode(name, args)))
  const reply = async (): Promise<Untyped> => {
    let frame = frames.next()
    for (; !frame; frame = frames.next()) {
      const { value } = await chunks.next().catch(() => ({ value: undefined }))
      if (!value) throw new Error('Disconnected')
      frames.push(value)
    }
    const input = new (protocolOf(frame))(new Transport(frame, 0))
    const { fname, mtype } = input.readMessageBegin()
    if (mtype === 3) throw new Error(`Application: ${new ValueReader(input).struct(MESSAGE).message}`)
    const { result, throws } = METHODS.get(String(fname))!
    const values: Untyped = new ValueReader(input).struct([...(result ? [result] : []), ...throws.values()])
    for (const [exception, { name }] of throws) if (values[name]) throw new Error(`${exception}: ${values[name].msg}`)
    return values.success
  }
  const call = (name: string, ...args: unknown[]) => {
    send(name, ...args)
    return reply()
  }
  const login = (user = 'root', password = PASSWORD) => call('login', user, [['password', password]])
  return { socket, send, reply, call, login }
}

export async function clientAt(port: number) {
  const socket = connect({ host: '127.0.0.1', port, noDelay: true })
  await once(socket, 'connect')
  return clientOn(socket)
}

export type Client = Awaited<ReturnType<typeof clientAt>>

/** A store in memory whose root has a password, and any number of proxies on it. */
export async function openRig(settings = {}) {
  const db = await open({ memory: true, settings })
  await db.users.changePassword('root', PASSWORD)
  const proxies: Array<{ close(): Promise<void> }> = []
  return {
    db,
    async proxy(options: ProxyOptions = {}) {
      const logged: string[] = []
      const proxy = await startProxy(db, { port: 0, log: (line) => logged.push(line), ...options })
      proxies.push(proxy)
      return { ...proxy, logged, client: () => clientAt(proxy.port) }
    },
    async close() {
      for (const proxy of proxies) await proxy.close()
      await db.close()
    },
  }
}

export type Rig = Awaited<ReturnType<typeof openRig>>
