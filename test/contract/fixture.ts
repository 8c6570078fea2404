import { randomBytes } from 'node:crypto'
import { afterEach, beforeEach, expect } from 'vitest'
import { type ErrorCode, MoraineError } from '../../src/base/errors.js'

/** What a contract's factory gives, once per test. Tests use names of their own, so fixtures may share a server. */
export interface Fixture<Port> {
  readonly port: Port
  close?(): unknown
}

/** Opens a fixture before each test of the enclosing suite, and closes it afterwards. */
export function eachTest<F extends Fixture<unknown>>(factory: () => Promise<F>, use: (fixture: F) => unknown): void {
  let fixture: F | undefined
  beforeEach(async () => {
    fixture = undefined
    fixture = await factory()
    await use(fixture)
  })
  afterEach(async () => {
    await fixture?.close?.()
  })
}

export const uniqueName = () => `n${randomBytes(6).toString('hex')}`

export const bytesOf = (text: string) => Buffer.from(text)

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = []
  for await (const item of items) all.push(item)
  return all
}

export async function expectFailure(work: Promise<unknown>, code: ErrorCode, naming = ''): Promise<void> {
  const outcome = await work.then(
    () => 'no failure',
    (error) => error,
  )
  expect(outcome).toBeInstanceOf(MoraineError)
  expect(outcome.code, outcome.message).toBe(code)
  expect(outcome.message).toContain(naming)
}

/** `toEqual` takes seconds over megabytes. */
export function expectSameBytes(actual: Buffer | undefined, expected: Buffer): void {
  expect(actual?.length).toBe(expected.length)
  expect(actual?.equals(expected)).toBe(true)
}
