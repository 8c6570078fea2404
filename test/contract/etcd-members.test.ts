import { Etcd3 } from 'etcd3'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { EtcdCoordinator } from '../../src/platform/etcd/coordinator.js'
import { isOutage } from '../../src/platform/etcd/endpoints.js'
import { instanceNames } from '../../src/platform/etcd/instances.js'
import { systemClock } from '../../src/platform/system.js'
import { sleep } from '../../src/platform/time.js'
import { startEtcdCluster } from '../support/etcd-cluster.js'
import { PATIENCE } from '../support/patience.js'
import { available, useServer } from '../support/services.js'
import { bytesOf } from './fixture.js'

describe.skipIf(!available.etcd)('The coordinator on three etcd members', () => {
  const cluster = useServer(startEtcdCluster)
  const leaderFirst = async () => {
    const leads = async (url: string) => {
      const plain = new Etcd3({ hosts: url })
      const { header, leader } = await plain.maintenance.status().finally(() => plain.close())
      return header.member_id === leader
    }
    const { nodes, endpoints } = cluster()
    const at = (await Promise.all(endpoints.map(leads))).indexOf(true)
    expect(at).not.toBe(-1)
    return [...nodes.slice(at), ...nodes.slice(0, at)]
  }

  it('renews no lease through a leader that has lost its followers', async () => {
    const [leader, ...followers] = await vi.waitFor(leaderFirst, PATIENCE)
    const coordinator = new EtcdCoordinator({ endpoints: [leader!.url], instance: 'alone', retryMs: 0 }, systemClock)
    onTestFinished(() => coordinator.close())
    const lease = await coordinator.grantLease(120_000)
    for (const follower of followers) follower.pause()
    // A signal takes a moment to stop every thread. The leader stays one for about a second.
    await sleep(systemClock, 200, undefined)
    const renewal = await coordinator.renewLease(lease.id).catch((error: unknown) => error)
    for (const follower of followers) follower.resume()
    expect(renewal).toSatisfy(isOutage)
    await vi.waitFor(async () => expect(await coordinator.renewLease(lease.id)).toBe(true), PATIENCE)
  })

  it('gets past a paused leader within one try, whichever member it was using', async () => {
    const nodes = await vi.waitFor(leaderFirst, PATIENCE)
    // No time-out ends an attempt on this clock, and no call is tried again.
    const clock = {
      ...systemClock,
      now: () => Date.now() + 100_000,
      monotonic: () => 0,
      after: (delayMs: number, callback: () => void) => systemClock.after(delayMs < 1000 ? delayMs : 100_000, callback),
    }
    const clients = await Promise.all(
      [0, 1, 2].map(async (start) => {
        const endpoints = [0, 1, 2].map((step) => nodes[(start + step) % 3]!.url)
        const coordinator = new EtcdCoordinator({ endpoints, instance: 'i', retryMs: 0 }, clock)
        onTestFinished(() => coordinator.close())
        const hint = vi.fn()
        coordinator.watch('', hint)
        const lease = await coordinator.grantLease(120_000)
        await coordinator.commit({ puts: [{ key: `k${start}`, value: bytesOf(''), lease: lease.id }] })
        return { coordinator, lease, hint }
      }),
    )
    nodes[0]!.pause()
    await Promise.all(
      clients.map(async ({ coordinator, lease, hint }) => {
        hint.mockClear()
        const [renewed, entries] = await Promise.all([coordinator.renewLease(lease.id), coordinator.list('k')])
        expect([renewed, entries.length]).toEqual([true, 3])
        expect(await coordinator.commit({ puts: [{ key: 'later', value: bytesOf('') }] })).toBeGreaterThan(0)
        await vi.waitFor(() => expect(hint).toHaveBeenCalled(), PATIENCE)
      }),
    )
    expect(await instanceNames({ endpoints: nodes.map(({ url }) => url) }, systemClock)).toEqual(['i'])
  })
})
