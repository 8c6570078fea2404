// What crosses the socket between a folder's owner and an attached client: frames, each behind its length.
import type { Socket } from 'node:net'
import * as Schema from 'effect/Schema'
import { ignore } from '../../base/async.js'
import { Failure, jsonCodec } from '../../base/codec.js'
import { invalidArgument } from '../../base/errors.js'
import { decodeFrame, framePieces } from '../../base/frame.js'
import { EMPTY } from '../../data/bytes.js'
import { MESSAGE_BYTES_MAX } from '../ports.js'

const LENGTH_BYTES = 4
const FRAME_BYTES_MAX: number = MESSAGE_BYTES_MAX + 64 * 1024

const Header = Schema.Union([
  Schema.Struct({ type: Schema.Literal('greeting'), pid: Schema.Int, isServer: Schema.Boolean }),
  Schema.Struct({ type: Schema.Literal('request'), id: Schema.Int, subject: Schema.String, timeoutMs: Schema.Finite }),
  Schema.Struct({ type: Schema.Literal('reply'), id: Schema.Int, error: Schema.optional(Failure) }),
])
export type Header = typeof Header.Type
export type Greeting = Extract<Header, { type: 'greeting' }>

const headerCodec = jsonCodec(Header, "A message on a folder's socket", 'INVALID_ARGUMENT')

export function sendMessage(socket: Socket, header: Header, payload: Buffer = EMPTY): void {
  const pieces = framePieces(headerCodec.encode(header), [payload])
  const length = Buffer.allocUnsafe(LENGTH_BYTES)
  length.writeUInt32BE(pieces.reduce((sum, piece) => sum + piece.length, 0))
  socket.cork()
  for (const piece of [length, ...pieces]) socket.write(piece)
  socket.uncork()
}

/** Anything but a message destroys the socket, with the reason as its error. */
export function receiveMessages(socket: Socket, onMessage: (header: Header, payload: Buffer) => void): void {
  let target = Buffer.allocUnsafe(LENGTH_BYTES)
  let filled = 0
  let inFrame = false
  const take = (chunk: Buffer): void => {
    for (let at = 0; at < chunk.length; ) {
      const copied = chunk.copy(target, filled, at)
      at += copied
      filled += copied
      if (filled < target.length) return
      if (inFrame) {
        const { header, parts } = decodeFrame(target)
        onMessage(headerCodec.decode(header), parts[0] ?? EMPTY)
      }
      const nextBytes = inFrame ? LENGTH_BYTES : target.readUInt32BE()
      if (nextBytes > FRAME_BYTES_MAX) throw invalidArgument(`A message on a folder's socket claims ${nextBytes} bytes`)
      target = Buffer.allocUnsafe(nextBytes)
      filled = 0
      inFrame = !inFrame
    }
  }
  socket.on('error', ignore).on('data', (chunk: Buffer) => {
    try {
      take(chunk)
    } catch (error) {
      socket.destroy(error as Error)
    }
  })
}
