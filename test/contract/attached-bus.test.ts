import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { deferred } from '../../src/base/async.js'
import { AttachedBus } from '../../src/platform/local/attached-bus.js'
import { Door } from '../../src/platform/local/door.js'
import { connectToOwner, lockFolder } from '../../src/platform/local/lock.js'
import { MemoryBus } from '../../src/platform/memory/bus.js'
import type { Bus } from '../../src/platform/ports.js'
import { systemClock } from '../../src/platform/system.js'
import { busContract } from './bus.contract.js'
import { bytesOf, expectFailure } from './fixture.js'

const patient = { timeoutMs: 60_000 }
const hello = bytesOf('hello')

async function attached() {
  // Too long for a socket's address.
  const directory = await mkdtemp(join(tmpdir(), `moraine-${'long'.repeat(25)}`))
  const owner = new MemoryBus(systemClock)
  const door = new Door()
  const lock = await lockFolder(directory, (socket) => door.admit(socket))
  door.open({ bus: owner, subjectPrefix: 'public.', isServer: false })
  const client = new AttachedBus((await connectToOwner(directory))!)
  await client.greeting
  const close = async () => {
    client.close()
    owner.close()
    await door.close()
    await lock.release()
    await rm(directory, { recursive: true, force: true })
  }
  return { directory, owner, door, client, close }
}

// Requests cross the socket. Serving and broadcasts are the owner's alone.
busContract(
  'attached to a folder',
  async () => {
    const { owner, client, close } = await attached()
    const port: Bus = {
      request: (...request) => client.request(...request),
      serve: (...offer) => owner.serve(...offer),
      publish: (...broadcast) => owner.publish(...broadcast),
      subscribe: (...interest) => owner.subscribe(...interest),
    }
    return { port, close }
  },
  'public',
)

test('an attached client makes requests on public subjects, and does nothing else', async () => {
  const { owner, client, close } = await attached()
  onTestFinished(close)
  for (const subject of ['internal.a', 'publicity.a']) {
    await owner.serve(subject, async () => hello)
    await expectFailure(client.request(subject, hello, patient), 'PERMISSION_DENIED', subject)
  }
  await expectFailure(client.serve(), 'PERMISSION_DENIED')
  await expectFailure(client.subscribe(), 'PERMISSION_DENIED')
  expect(() => client.publish()).toThrow('only make requests')
})

test('a closing owner answers the requests in hand, and refuses later ones', async () => {
  const { owner, door, client, close } = await attached()
  onTestFinished(close)
  const [started, gate] = [deferred(), deferred<Buffer>()]
  await owner.serve('public.a', () => {
    started.resolve()
    return gate.promise
  })
  const inHand = client.request('public.a', hello, patient)
  await started.promise
  void door.close()
  await expectFailure(client.request('public.a', hello, patient), 'NO_RESPONDER')
  gate.resolve(hello)
  expect(await inHand).toEqual(hello)
  await client.lost
})

test.each(['ffffffff', '00000000ff', '00000003010203'])('the owner hangs up on %s, and serves on', async (hex) => {
  const { directory, owner, client, close } = await attached()
  onTestFinished(close)
  const socket = (await connectToOwner(directory))!
  await new Promise((resolve) => socket.resume().on('close', resolve).write(Buffer.from(hex, 'hex')))
  await owner.serve('public.a', async () => hello)
  expect(await client.request('public.a', hello, patient)).toEqual(hello)
})
