import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { connect } from 'node:net'
import { promisify } from 'node:util'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { startNats, startServices } from '../../src/mini/services.js'
import { diagnoseCluster } from '../../src/platform/cluster/diagnose.js'
import { PATIENCE } from '../support/patience.js'
import { available, useServer } from '../support/services.js'
import { expectFailure } from './fixture.js'

const nodeArgs = (script: string, input: string) => ['--import', 'tsx', '--input-type=module', '-e', script, input]

describe.skipIf(!available.nats || !available.etcd)('The cluster layer on local services', () => {
  const services = useServer(async (directory) => ({ directory, ...(await startServices(`${directory}/a "b`)) }))
  const settings = () => ({
    instance: 'i',
    nats: { servers: [services().nats.url] },
    etcd: { endpoints: [services().etcd.url] },
    volumes: [`file://${services().directory}/files`],
  })

  it('provides every port, and lets the process exit once its scope closes', async () => {
    const script = `
      import * as ManagedRuntime from 'effect/ManagedRuntime'
      import { clusterLayer } from './src/platform/cluster/layer.ts'
      import { serverPorts } from './src/platform/services.ts'
      import { silentTelemetry } from './src/platform/telemetry.ts'
      const runtime = ManagedRuntime.make(clusterLayer({ ...JSON.parse(process.argv[1]), telemetry: silentTelemetry }))
      const { bus, coordinator, journal } = await runtime.runPromise(serverPorts)
      await new Promise((resolve) => coordinator.watch('', resolve))
      await journal.create('log')
      await bus.serve('append', async (bytes) => Buffer.from(String(await journal.append('log', bytes))))
      const position = await bus.request('append', Buffer.from('a'), { timeoutMs: 60000 })
      console.log(String(position), await coordinator.renewLease((await coordinator.grantLease(60000)).id))
      await runtime.dispose()`
    const args = nodeArgs(script, JSON.stringify(settings()))
    const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 90_000 })
    expect(stdout).toBe('1 true\n')
  })

  it('finds no error in any service', async () => {
    const report = await diagnoseCluster(settings())
    expect(Object.keys(report)).toEqual(['nats', 'etcd', 'volumes'])
    for (const findings of Object.values(report)) {
      expect(findings[0]?.level).toBe('ok')
      expect(findings.filter(({ level }) => level === 'error')).toEqual([])
    }
  })

  it('says what to install, and why a server would not start', async () => {
    const directory = `${services().directory}/failing`
    await expectFailure(startNats(directory, { binary: 'no-such-server' }), 'MISCONFIGURED', 'apt-get install')
    await expectFailure(startNats(directory, { config: 'no_such_key: 1' }), 'UNAVAILABLE', 'no_such_key')
  })

  it('leaves no server behind when its owner is killed', async () => {
    const script = `
      import { startNats } from './src/mini/services.ts'
      console.log((await startNats(process.argv[1])).url)`
    const owner = spawn(process.execPath, nodeArgs(script, `${services().directory}/orphan`))
    onTestFinished(() => void owner.kill('SIGKILL'))
    const { hostname, port } = new URL(String(await once(owner.stdout, 'data')))
    const socket = connect(Number(port), hostname).on('error', () => {})
    // Unlike a client that says nothing, this one is not dropped for being idle.
    socket.write('CONNECT {}\r\n')
    await once(socket, 'data')
    owner.kill('SIGKILL')
    await vi.waitFor(() => expect(socket.resume().closed).toBe(true), PATIENCE)
  })
})
