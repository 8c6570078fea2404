import { expect, test } from 'vitest'
import { Connection } from '../../../src/client/connection.js'
import { Database } from '../../../src/client/database.js'
import { MemoryBus } from '../../../src/platform/memory/bus.js'
import { VirtualClock } from '../../../src/platform/memory/virtual-clock.js'
import { systemRandom } from '../../../src/platform/system.js'
import { silentTelemetry } from '../../../src/platform/telemetry.js'
import { sleep } from '../../../src/platform/time.js'
import { PasswordCredentials } from '../../../src/security/credentials.js'
import { put } from '../../api/support.js'

test('while no server answers, a slow producer is held at memoryBytes, and then gets its mutations back', async () => {
  const clock = new VirtualClock()
  const ports = { clock, bus: new MemoryBus(clock), random: systemRandom, telemetry: silentTelemetry }
  const connection = new Connection(ports, { credentials: new PasswordCredentials('root', 'password') })
  const writer = new Database(connection, async () => undefined).writer('t', { memoryBytes: 10_000 })
  const produce = async () => {
    for (;;) {
      await writer.add(put('a', Buffer.alloc(1000)))
      await sleep(clock, 150)
    }
  }
  const error = await clock.runUntil(produce().catch((thrown) => thrown))
  expect([error.code, error.notWritten.length, error.unknown.length]).toEqual(['TIMEOUT', 10, 0])
})
