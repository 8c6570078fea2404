// Both sides of a broadcast, as chunks.ts describes it.

import type { Msg } from 'nats'
import { ignore } from '../../base/async.js'
import { toBytes } from '../../data/bytes.js'
import { randomId } from '../ids.js'
import { Assembly, type Hold, numberHeader, OFFSET, SIZE, TRANSFER, type TransferMemory, textHeader } from './chunks.js'
import type { NatsLink } from './link.js'

export async function broadcast(
  link: NatsLink,
  memory: TransferMemory,
  subject: string,
  payload: Buffer,
): Promise<void> {
  const chunkBytes = link.payloadBytesMax
  if (payload.length <= chunkBytes) return link.send(subject, payload)
  const headers = { [TRANSFER]: randomId(link.ports.random), [SIZE]: payload.length }
  const hold = memory.hold(ignore)
  try {
    for (
      let offset = 0;
      offset < payload.length && hold.grow(offset === 0 ? payload.length : 0);
      offset += chunkBytes
    ) {
      link.send(subject, payload.subarray(offset, offset + chunkBytes), { ...headers, [OFFSET]: offset })
      // NATS slows a publisher whose subscribers fall behind, and this passes that on.
      await link.flush()
    }
  } finally {
    hold.release()
  }
}

/** Makes the callback of one subscription. A broadcast that misses a chunk expires. */
export function broadcastReceiver(memory: TransferMemory, listener: (payload: Buffer) => void): (message: Msg) => void {
  const transfers = new Map<string, { readonly assembly: Assembly; readonly hold: Hold }>()
  return (message) => {
    if (message.reply) return
    const id = textHeader(message, TRANSFER)
    if (id === undefined) return listener(toBytes(message.data))
    if (!transfers.has(id) && numberHeader(message, OFFSET) === 0) {
      const assembly = new Assembly(numberHeader(message, SIZE) ?? 0)
      transfers.set(id, { assembly, hold: memory.hold(() => transfers.delete(id)) })
    }
    const transfer = transfers.get(id)
    if (!transfer?.hold.grow(message.data.length + id.length)) return
    const payload = transfer.assembly.add(message)
    if (!payload) return
    transfer.hold.release()
    listener(payload)
  }
}
