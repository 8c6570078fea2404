// What etcd and NATS hold, as plain JSON. Their own folders would tie a sample to the versions that wrote them.
import { Etcd3 } from 'etcd3'
import { connect, type StreamConfig } from 'nats'
import { startServices } from '../../src/mini/services.js'

interface StoredStream {
  readonly config: Pick<StreamConfig, 'name' | 'subjects' | 'storage' | 'retention' | 'discard' | 'deny_delete'>
  readonly firstSequence: number
  readonly records: readonly string[]
}

/** Values and records are in Base64. */
export interface ServiceData {
  readonly revision: number
  readonly keys: Readonly<Record<string, string>>
  readonly streams: readonly StoredStream[]
}

async function startClients(miniFolder: string) {
  const services = await startServices(miniFolder)
  const etcd = new Etcd3({ hosts: services.etcd.url })
  const nats = await connect({ servers: services.nats.url })
  const stop = async () => {
    etcd.close()
    await nats.close()
    await services.stop()
  }
  return { etcd, nats, [Symbol.asyncDispose]: stop }
}

/** Keys under a lease are left out, as they would be gone a few seconds after the crash. */
export async function readServices(miniFolder: string): Promise<ServiceData> {
  await using clients = await startClients(miniFolder)
  const { header, kvs } = await clients.etcd.getAll().exec()
  const keys = kvs.filter(({ lease }) => lease === '0').map(({ key, value }) => [String(key), value.toString('base64')])
  const manager = await clients.nats.jetstreamManager()
  const streams: StoredStream[] = []
  for await (const { config, state } of manager.streams.list()) {
    const { name, subjects, storage, retention, discard, deny_delete } = config
    const firstSequence = Math.max(state.first_seq, 1)
    const records: string[] = []
    for (let seq = firstSequence; seq <= state.last_seq; seq++) {
      records.push(Buffer.from((await manager.streams.getMessage(name, { seq })).data).toString('base64'))
    }
    streams.push({ config: { name, subjects, storage, retention, discard, deny_delete }, firstSequence, records })
  }
  return { revision: Number(header.revision), keys: Object.fromEntries(keys), streams }
}

/** Records name revisions and sequences, so filler brings each counter to where it stood. */
export async function fillServices(miniFolder: string, { revision, keys, streams }: ServiceData): Promise<void> {
  await using clients = await startClients(miniFolder)
  const { etcd, nats } = clients
  await Promise.all(Array.from({ length: revision }, () => etcd.put('filler').value('').exec()))
  await etcd.delete().key('filler')
  for (const [key, value] of Object.entries(keys)) await etcd.put(key).value(Buffer.from(value, 'base64'))

  const manager = await nats.jetstreamManager()
  for (const { config, firstSequence, records } of streams) {
    await manager.streams.add(config)
    for (const record of [...Array<string>(firstSequence - 1).fill(''), ...records]) {
      await nats.jetstream().publish(config.subjects[0]!, Buffer.from(record, 'base64'))
    }
    if (firstSequence > 1) await manager.streams.purge(config.name, { seq: firstSequence })
  }
}
