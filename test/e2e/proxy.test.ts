import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { expect, onTestFinished, test } from 'vitest'
import { open } from '../../src/index.js'
import { CLI_PATH } from '../support/cli.js'
import { temporaryFolder } from '../support/folders.js'
import { clientAt, PASSWORD, put } from '../unit/proxy/support.js'

async function serve(...args: string[]) {
  const child = spawn(process.execPath, [CLI_PATH, ...args], { stdio: ['ignore', 'pipe', 'inherit'] })
  const exited = once(child, 'exit')
  onTestFinished(() => void child.kill('SIGKILL'))
  let probes: string | undefined
  for await (const line of createInterface(child.stdout)) {
    probes ??= /^Metrics at (.*)\/metrics$/.exec(line)?.[1]
    const [, port] = /^The proxy listens on 127\.0\.0\.1:(\d+)$/.exec(line) ?? []
    const stop = () => child.kill('SIGTERM') && exited
    if (port) return { client: await clientAt(Number(port)), stop, probes }
  }
  throw new Error('The proxy did not start')
}

test('moraine start and moraine proxy serve a folder, once root has a password', async () => {
  const folder = await temporaryFolder()
  const dir = join(folder, 'data')
  const started = await serve('start', '--data', dir, '--proxy-port', '0', '--no-monitor')
  await expect(started.client.login('root', '')).rejects.toThrow('passwd')
  const owner = await open({ dir })
  await owner.users.changePassword('root', PASSWORD)
  await owner.close()
  const token = await started.client.login()
  await started.client.call('createTable', token, 't')
  const writer = await started.client.call('createWriter', token, 't', { latencyMs: 120_000n })
  started.client.send('update', writer, [put('taken, not flushed')])
  await started.client.call('systemNamespace')
  expect(await started.stop()).toEqual([0, null])

  writeFileSync(join(folder, 'proxy.properties'), 'dataDir=data\nport=0\n')
  const { client, stop, probes } = await serve('proxy', '-p', join(folder, 'proxy.properties'))
  expect(await (await fetch(`${probes}/readyz`)).text()).toBe('ready\n')
  expect(await (await fetch(`${probes}/metrics`)).text()).toContain('process_resident_memory_bytes')
  expect(String(await client.call('getMaxRow', await client.login(), 't'))).toBe('taken, not flushed')
  expect(await stop()).toEqual([0, null])
})
