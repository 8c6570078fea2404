// Only a stream's leader answers, and NATS elects one without regard to damage. So each replica is asked by making it lead.
import type { StreamInfo } from 'nats'
import { isTransient, MoraineError } from '../../base/errors.js'

export interface ReplicatedLog {
  readonly name: string
  /** From the leader, or it fails. */
  info(): Promise<StreamInfo>
  /** Undefined if whoever leads has no such record. */
  get(position: number): Promise<Buffer | undefined>
  stepDownFor(server: string): Promise<unknown>
  retry<T>(attempt: () => Promise<T>): Promise<T>
}

/** Leaves the replica that has the record leading. Undefined only if every one has denied it while it led. */
export async function askEachReplica(log: ReplicatedLog, position: number): Promise<Buffer | undefined> {
  const { config, cluster } = await log.retry(log.info)
  if (config.num_replicas === 1) return undefined
  const others = cluster!.replicas!.toSorted((a, b) => Number(b.current) - Number(a.current))
  let failure: unknown
  for (const server of [cluster!.leader!, ...others.map(({ name }) => name)]) {
    try {
      const bytes = await log.retry(() => ask(log, server, position))
      if (bytes) return bytes
    } catch (error) {
      if (!isTransient(error)) throw error
      failure = new MoraineError(
        'UNAVAILABLE',
        `Record ${position} of the log ${log.name} may be left only on the NATS server ${server}, which cannot lead. ` +
          'Bring it back, or remove it from the stream.',
        { cause: error },
      )
    }
  }
  if (failure) throw failure
  return undefined
}

async function ask(log: ReplicatedLog, server: string, position: number): Promise<Buffer | undefined> {
  const leads = async (): Promise<boolean> => (await log.info()).cluster?.leader === server
  const notYet = (): MoraineError => new MoraineError('BUSY', `${server} does not lead the log ${log.name}`)
  const { cluster } = await log.info()
  if (cluster?.leader !== server) {
    // Stepping down for one that is away would only elect another, again and again.
    if (cluster?.replicas?.some(({ name, current }) => name === server && current)) await log.stepDownFor(server)
    throw notYet()
  }
  const bytes = await log.get(position)
  if (!bytes && !(await leads())) throw notYet()
  return bytes
}
