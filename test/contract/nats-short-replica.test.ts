import { expect, test, vi } from 'vitest'
import { callApi } from '../../src/platform/nats/jetstream.js'
import { NatsJournal } from '../../src/platform/nats/journal.js'
import { NatsLink } from '../../src/platform/nats/link.js'
import { systemClock } from '../../src/platform/system.js'
import { silentTelemetry } from '../../src/platform/telemetry.js'
import { collect } from './fixture.js'

vi.mock('../../src/platform/nats/jetstream.js', async (original) => ({
  ...(await original<object>()),
  callApi: vi.fn(),
  checkJetStream: vi.fn(),
}))

test('a read goes on from another replica when one that lacks the end of the log comes to lead', async () => {
  const lastOf: Record<string, number> = { whole: 3, short: 1 }
  let leader = 'whole'
  let hasFailedOver = false
  vi.mocked(callApi).mockImplementation(async (_, subject, body) => {
    const { seq, placement } = (body ?? {}) as { seq: number; placement: { preferred: string } }
    if (subject.includes('STEPDOWN')) leader = placement.preferred
    if (subject.includes('MSG.GET')) return seq > lastOf[leader] ? undefined : { message: { data: btoa(`r${seq}`) } }
    const replicas = Object.keys(lastOf).flatMap((name) => (name === leader ? [] : { name, current: true, active: 1 }))
    const state = { first_seq: 1, last_seq: lastOf[leader] }
    const info = { config: { num_replicas: 2 }, state, cluster: { name: 'c', leader, replicas } }
    if (!hasFailedOver) [leader, hasFailedOver] = ['short', true]
    return info
  })
  const ports = { clock: systemClock, telemetry: silentTelemetry }
  vi.spyOn(NatsLink, 'open').mockResolvedValue({ ports } as never)
  const journal = await NatsJournal.open({ instance: 'i' } as never, ports as never)
  expect((await collect(journal.read('log', 1))).map(({ bytes }) => String(bytes))).toEqual(['r1', 'r2', 'r3'])
})
