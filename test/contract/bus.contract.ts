import { randomBytes } from 'node:crypto'
import { describe, expect, it, vi } from 'vitest'
import { deferred } from '../../src/base/async.js'
import { MoraineError } from '../../src/base/errors.js'
import { type Bus, MESSAGE_BYTES_MAX } from '../../src/platform/ports.js'
import { PATIENCE } from '../support/patience.js'
import { bytesOf, eachTest, expectFailure, expectSameBytes, type Fixture, uniqueName } from './fixture.js'

const patient = { timeoutMs: 60_000 }
const hello = bytesOf('hello')
const echo = async (payload: Buffer) => payload
const never = () => new Promise<Buffer>(() => {})

/** The fixture's `close` must close the bus, and may be called twice. */
export function busContract(name: string, factory: () => Promise<Fixture<Bus>>, prefix = 'test'): void {
  describe(`Bus contract: ${name}`, () => {
    let bus: Bus
    let close: () => unknown
    let subject: string
    eachTest(factory, (fixture) => {
      bus = fixture.port
      close = () => fixture.close?.()
      subject = `${prefix}.${uniqueName()}.A_b-9`
    })

    it('gives each of many concurrent requests its own reply', async () => {
      await bus.serve(subject, async (payload) => bytesOf(`re ${payload}`))
      const texts = Array.from({ length: 200 }, (_, index) => `request ${index}`)
      const replies = await Promise.all(texts.map((text) => bus.request(subject, bytesOf(text), patient)))
      expect(replies.map(String)).toEqual(texts.map((text) => `re ${text}`))
    })

    it.each([0, 1, 1024 * 1024, 5 * 1024 * 1024 + 1])('carries %i bytes each way', async (size) => {
      await bus.serve(subject, echo)
      const payload = randomBytes(size)
      expectSameBytes(await bus.request(subject, payload, patient), payload)
    })

    it('carries a request of the largest size', async () => {
      await bus.serve(subject, async (payload) => bytesOf(String(payload.length)))
      const reply = await bus.request(subject, Buffer.alloc(MESSAGE_BYTES_MAX), patient)
      expect(Number(reply)).toBe(MESSAGE_BYTES_MAX)
    })

    it('refuses a request or a reply past the largest size', async () => {
      const oversized = Buffer.alloc(MESSAGE_BYTES_MAX + 1)
      let handled = 0
      await bus.serve(subject, async () => {
        handled++
        return oversized
      })
      await expectFailure(bus.request(subject, oversized, patient), 'TOO_LARGE')
      await expectFailure(bus.request(subject, hello, patient), 'TOO_LARGE')
      expect(handled).toBe(1)
    })

    it('answers a request while an earlier one is still being handled', async () => {
      const gate = deferred<Buffer>()
      await bus.serve(subject, (payload) => (payload.length === 0 ? gate.promise : echo(payload)))
      const slow = bus.request(subject, Buffer.alloc(0), patient)
      gate.resolve(await bus.request(subject, hello, patient))
      expect(String(await slow)).toBe('hello')
    })

    it('fails with NO_RESPONDER unless the exact subject is served', async () => {
      await bus.serve(`${subject}.below`, echo)
      await expectFailure(bus.request(subject, hello, patient), 'NO_RESPONDER')
    })

    it.each(['', 'a..b', '.a', 'a.', 'a.*', 'a.>', 'a b', 'a\n', 'é'])('refuses the subject %j', async (bad) => {
      await expectFailure(bus.request(bad, hello, patient), 'INVALID_ARGUMENT')
      await expectFailure(bus.serve(bad, echo), 'INVALID_ARGUMENT')
      await expectFailure(
        bus.subscribe(bad, () => {}),
        'INVALID_ARGUMENT',
      )
    })

    it('times out when the handler is silent', async () => {
      await bus.serve(subject, never)
      await expectFailure(bus.request(subject, hello, { timeoutMs: 50 }), 'TIMEOUT')
    })

    it('sends no reply for a handler that fails, and goes on serving', async () => {
      await bus.serve(subject, (payload) => {
        if (String(payload) === 'throw') throw new Error('thrown')
        return String(payload) === 'reject' ? Promise.reject(new Error('rejected')) : echo(payload)
      })
      await expectFailure(bus.request(subject, bytesOf('reject'), { timeoutMs: 100 }), 'TIMEOUT')
      await expectFailure(bus.request(subject, bytesOf('throw'), { timeoutMs: 100 }), 'TIMEOUT')
      expect(String(await bus.request(subject, hello, patient))).toBe('hello')
    })

    it("fails with the signal's error, before or after sending", async () => {
      await bus.serve(subject, never)
      await expectFailure(bus.request(subject, hello, { ...patient, signal: AbortSignal.abort() }), 'ABORTED')
      const controller = new AbortController()
      const waiting = bus.request(subject, hello, { ...patient, signal: controller.signal })
      controller.abort(new MoraineError('FENCED', 'our own reason'))
      await expectFailure(waiting, 'FENCED', 'our own reason')
    })

    it('hands each request to one of several servers', async () => {
      const seen: number[] = []
      const record = async (payload: Buffer) => {
        seen.push(payload[0]!)
        return payload
      }
      const first = await bus.serve(subject, record)
      await bus.serve(subject, record)
      for (let index = 0; index < 20; index++) {
        if (index === 10) first.close()
        await bus.request(subject, Buffer.of(index), patient)
      }
      expect(seen).toEqual(Array.from({ length: 20 }, (_, index) => index))
    })

    it('still replies to a request in hand after its subscription closes, but takes no more', async () => {
      const started = deferred()
      const gate = deferred<Buffer>()
      const subscription = await bus.serve(subject, () => {
        started.resolve()
        return gate.promise
      })
      const inHand = bus.request(subject, hello, patient)
      await started.promise
      subscription.close()
      subscription.close()
      await expectFailure(bus.request(subject, hello, patient), 'NO_RESPONDER')
      gate.resolve(hello)
      expect(String(await inHand)).toBe('hello')
    })

    it('broadcasts to every current subscriber of the subject, and to nobody else', async () => {
      const heard: Record<string, string[]> = { stays: [], leaves: [], elsewhere: [] }
      const listen = (who: string, on: string) => bus.subscribe(on, (payload) => heard[who]!.push(String(payload)))
      bus.publish(subject, bytesOf('early'))
      const leaving = await listen('leaves', subject)
      await listen('elsewhere', `${subject}.below`)
      await listen('stays', subject)
      bus.publish(subject, bytesOf('one'))
      await vi.waitFor(() => expect([heard.stays, heard.leaves]).toEqual([['one'], ['one']]), PATIENCE)
      leaving.close()
      bus.publish(subject, bytesOf('two'))
      await vi.waitFor(() => expect(heard).toEqual({ stays: ['one', 'two'], leaves: ['one'], elsewhere: [] }), PATIENCE)
    })

    it('broadcasts a large payload whole', async () => {
      const heard = deferred<Buffer>()
      await bus.subscribe(subject, heard.resolve)
      const payload = randomBytes(3 * 1024 * 1024)
      bus.publish(subject, payload)
      expectSameBytes(await heard.promise, payload)
    })

    it('fails waiting and later requests with CLOSED once it is closed', async () => {
      const started = deferred()
      await bus.serve(subject, () => {
        started.resolve()
        return never()
      })
      const waiting = expectFailure(bus.request(subject, hello, patient), 'CLOSED')
      await started.promise
      await close()
      await waiting
      await expectFailure(bus.request(subject, hello, patient), 'CLOSED')
    })
  })
}
