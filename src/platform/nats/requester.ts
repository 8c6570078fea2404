import type { Msg } from 'nats'
import { hasCode, MoraineError } from '../../base/errors.js'
import { toBytes } from '../../data/bytes.js'
import { MESSAGE_BYTES_MAX, type RequestOptions } from '../ports.js'
import {
  Assembly,
  brokenTransfer,
  numberHeader,
  OFFSET,
  REFUSED,
  SIZE,
  TRANSFER,
  textHeader,
  transferSubject,
} from './chunks.js'
import { type NatsLink, NO_BYTES } from './link.js'

/**
 * The calling side of the protocol in chunks.ts. The time-out holds for each chunk: a caller cannot know how large a
 * reply will be, and would never get a large one over a slow link.
 */
export async function request(
  link: NatsLink,
  subject: string,
  payload: Buffer,
  options: RequestOptions,
): Promise<Buffer> {
  const follow = async (opening: Msg, offset: number, chunk: Buffer): Promise<Msg> => {
    const transfer = textHeader(opening, TRANSFER) ?? ''
    if (!/^\w{1,64}$/.test(transfer)) throw brokenTransfer(`the answer on ${subject} names no transfer`)
    try {
      return accepted(
        subject,
        await link.exchange(transferSubject(subject, transfer), chunk, options, { [OFFSET]: offset }),
      )
    } catch (error) {
      // Somebody got the start of the request, and may have acted on all of it.
      throw hasCode(error, 'NO_RESPONDER') ? brokenTransfer(`the server of ${subject} has gone or given up`) : error
    }
  }

  const chunkBytes = link.payloadBytesMax
  const headers = payload.length > chunkBytes ? { [SIZE]: payload.length } : undefined
  const opening = accepted(subject, await link.exchange(subject, payload.subarray(0, chunkBytes), options, headers))
  let answer = opening
  for (let offset = chunkBytes; offset < payload.length; offset += chunkBytes) {
    answer = await follow(opening, offset, payload.subarray(offset, offset + chunkBytes))
  }

  const replyBytes = numberHeader(answer, SIZE)
  if (replyBytes === undefined) return toBytes(answer.data)
  const assembly = new Assembly(replyBytes)
  let reply = assembly.add(answer)
  while (!reply) reply = assembly.add(await follow(answer, assembly.receivedBytes, NO_BYTES))
  return reply
}

function accepted(subject: string, answer: Msg): Msg {
  const refusal = textHeader(answer, REFUSED)
  if (refusal === undefined) return answer
  if (refusal === 'framing') throw brokenTransfer(`the server of ${subject} got a chunk out of turn`)
  if (refusal !== 'size') throw brokenTransfer(`the server of ${subject} holds too many large messages`)
  throw new MoraineError('TOO_LARGE', `A message on ${subject} is over the limit of ${MESSAGE_BYTES_MAX} bytes`)
}
