import { afterAll, describe, expect, test } from 'vitest'
import { createActor } from 'xstate'
import * as actors from '../../../src/actors-api.js'
import * as moraine from '../../../src/index.js'
import {
  ConditionalMutation,
  iterators,
  Key,
  lexicoders,
  MoraineError,
  Mutation,
  open,
  Range,
} from '../../../src/index.js'
import * as mini from '../../../src/mini/index.js'
import { ServiceProcess } from '../../../src/mini/service-process.js'
import * as plugin from '../../../src/plugin.js'
import { put, read, write } from '../../api/support.js'
import { openForTest } from '../../support/embedded.js'
import { Free, SAMPLE_CALLS, SAMPLE_INPUTS } from './sample-calls.js'

/** The language calls these, with arguments of its own. */
const PROTOCOL = /^(constructor|toString|toJSON)$/
/** These are left out of the declarations. */
const INTERNAL = [
  'new Visibility',
  'new RFileWriter',
  'new MiniCluster',
  'Key.sharing',
  'Key.opening',
  'Range#startsAfter',
  'Range#endsBefore',
  'Mutation.unpack',
  'Mutation#packInto',
  'Writer#send',
  'ServiceProcess#reload',
  'ServiceProcess#restart',
]
const BY_THE_CHECKS = /^(new )?[\w.]+(: | takes )/

type Invoke = (...given: unknown[]) => unknown

const db = await open({ memory: true })
afterAll(() => db.close())

/** Every function that the entry points export, or that belongs to something which they hand out. */
function publicCalls() {
  const found = new Map<string, Invoke>()
  const addMembers = (prefix: string, owner: object, receiver: object) => {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(owner))) {
      if (typeof value === 'function' && !PROTOCOL.test(name)) found.set(prefix + name, value.bind(receiver))
    }
  }
  // The receiver is hollow, so a call that passes its checks fails before it can do anything.
  const addMethods = ({ name, prototype }) => addMembers(`${name}#`, prototype, Object.create(prototype))
  const addExports = (prefix: string, exported: object) => {
    for (const [name, value] of Object.entries(exported)) {
      if (name in SAMPLE_INPUTS || value.prototype instanceof Error) continue
      if (typeof value !== 'function') addExports(`${prefix}${name}.`, value)
      else if (!String(value).startsWith('class')) found.set(prefix + name, value)
      else {
        found.set(`new ${name}`, (...given) => new value(...given))
        addMembers(`${name}.`, value, value)
        addMethods(value)
      }
    }
  }
  for (const entry of [moraine, actors, plugin, mini]) addExports('', entry)
  const { list, pair, reverse, string, tuple } = lexicoders
  addExports('lexicoders.', {
    'list()': list(string),
    'pair()': pair(string, string),
    'reverse()': reverse(string),
    'tuple()': tuple(string),
  })
  const span = db.tracing.start('n')
  addMembers('span.', span, span)
  const handedOut = [
    db,
    ...Object.values(db),
    db.scan('t'),
    db.changes('t'),
    db.writer('t'),
    db.multiWriter(),
    db.conditionalWriter('t'),
    db.withAuthorizations([]),
    db.view('t', { key: { id: string }, columns: { name: string } }),
  ]
  for (const each of handedOut) addMethods(each.constructor)
  addMethods(ServiceProcess)
  for (const name of INTERNAL) found.delete(name)
  return found
}

const isPlain = (value: unknown) => Object.getPrototypeOf(value ?? 0) === Object.prototype

function unwrap(value) {
  if (value instanceof Free) return value.what === 'names' ? unwrap(value.value) : value.value
  if (Array.isArray(value)) return value.map(unwrap)
  return isPlain(value) ? Object.fromEntries(Object.entries(value).map(([name, each]) => [name, unwrap(each)])) : value
}

/** Copies of the value with one mistake each, and what the error must then say. */
function* spoiled(value): Generator<[spoilt: unknown, says: string]> {
  const free = value instanceof Free ? value.what : undefined
  if (free === 'type') return
  yield [Symbol('wrong'), 'symbol']
  if (free === 'inside') return
  const inner = free ? value.value : value
  const whole = unwrap(inner)
  if (Array.isArray(inner)) {
    for (const [at, each] of inner.entries()) for (const [one, says] of spoiled(each)) yield [whole.with(at, one), says]
  } else if (isPlain(inner)) {
    yield [Promise.resolve(whole), 'await']
    for (const [name, each] of Object.entries(inner)) {
      for (const [one, says] of spoiled(each)) yield [{ ...whole, [name]: one }, says]
      if (!free) yield [{ ...whole, [name + name.at(-1)]: whole[name] }, `Did you mean "${name}"?`]
    }
  }
}

async function refusalOf(invoke: Invoke, given: unknown[]) {
  try {
    const result = invoke(...given)
    await (String(result) === '[object AsyncGenerator]' ? (result as AsyncGenerator).next() : result)
  } catch (error) {
    if (error instanceof MoraineError && error.code === 'INVALID_ARGUMENT') return error.message
  }
  return 'It was not refused'
}

describe('the public surface', () => {
  const calls = publicCalls()

  test('has a sample for every call', () => {
    expect([...calls.keys()].sort()).toEqual(Object.keys(SAMPLE_CALLS).sort())
  })

  test.each([...calls])('%s refuses every mistake', async (name, invoke) => {
    for (const { needed, optional } of SAMPLE_CALLS[name]!) {
      const sample = [...needed, ...optional]
      const right = unwrap(sample)
      expect(await refusalOf(invoke, right)).not.toMatch(BY_THE_CHECKS)
      expect(await refusalOf(invoke, [...right, { surplus: true }])).toMatch(BY_THE_CHECKS)
      if (needed.length > 0) expect(await refusalOf(invoke, right.slice(0, needed.length - 1))).toMatch(/missing|needs/)
      for (const [at, argument] of sample.entries()) {
        for (const [spoilt, says] of spoiled(argument)) {
          const refusal = await refusalOf(invoke, right.with(at, spoilt))
          expect(refusal).toMatch(BY_THE_CHECKS)
          // With a family that is no text, `get` cannot tell which of its forms was meant.
          if (!name.endsWith('Database#get') || at !== 2) expect(refusal).toContain(says)
        }
      }
    }
  })

  test.each(Object.entries(actors).filter(([name]) => name.endsWith('Machine')))(
    '%s refuses bad input',
    (name, machine) => {
      const errorOf = (input: unknown) => createActor(machine, { input }).getSnapshot().error
      const sample = { db, ...SAMPLE_INPUTS[name] }
      expect(errorOf(unwrap(sample))).toBeUndefined()
      for (const [spoilt, says] of [...spoiled(sample), [undefined, 'missing'], [{ db }, 'missing']]) {
        const error = errorOf(spoilt)
        expect(error).toMatchObject({ code: 'INVALID_ARGUMENT' })
        if (says !== 'Did you mean "db"?') expect(error.message).toContain(says)
      }
    },
  )
})

test.each([
  [{ type: 'write', mutation: put('r') }, 'Did you mean "mutations"?'],
  [{ type: 'write', mutations: [put('r')], visibility: 'hr' }, 'not "visibility"'],
  [{ type: 'add', mutations: [put('r')] }, 'has no event "add"'],
  [{ type: 'flsuh' }, 'Did you mean "flush"?'],
])('the writer machine fails on an event that would be lost: %#', async (event, says) => {
  const actor = createActor(actors.writerMachine, { input: { db, table: 't' } })
  const failure = new Promise((error) => actor.subscribe({ error }))
  actor.start().send({ type: 'somethingOfTheParent' } as never)
  expect(actor.getSnapshot().status).toBe('active')
  actor.send(event as never)
  expect(await failure).toMatchObject({ code: 'INVALID_ARGUMENT', message: expect.stringContaining(says) })
})

test.each<[(db: moraine.Database) => unknown, string]>([
  [() => iterators.regex({ rowRegex: 'tmp.*' }), 'Did you mean "row"?'],
  [() => iterators.regex({ row: undefined }), 'needs a pattern'],
  [() => iterators.columnSlice({}), 'needs start, end or both'],
  [() => iterators.ageOff({ ttl: 5 }), 'Did you mean "ttlMs"?'],
  [() => Range.rows(), 'Range.all()'],
  [(db) => db.deleteCells('t'), 'options is missing'],
  [(db) => db.deleteCells('t', { range: null }), 'not null'],
  [(db) => db.deleteCells('t', Object.create({ range: Range.exact('tmp') })), 'must be a plain object'],
  [(db) => db.deleteCells('t', { columns: [] }), 'empty list of columns'],
  [(db) => db.deleteCells('t', Range.exact('keep')), 'not a Range'],
  [(db) => db.deleteCells('t', { columns: [{ family: 'f', qualifer: 'x' }] }), 'Did you mean "qualifier"?'],
  [(db) => db.deleteCells('t', { prefix: 'tmp' }), 'Range.prefix(start)'],
  [
    (db) => db.deleteCells('t', { iterators: [{ ...iterators.regex({ row: '' }), options: { row: 'tmp.*' } }] }),
    'Did you mean "rowRegex"?',
  ],
  [(db) => db.users.grant('root', { table: 't', permission: 'read' }), 'Did you mean "READ"?'],
  [(db) => db.tables.deleteRows('t', { start: 'x' }), '"after"'],
  [(db) => db.iterators.attach(iterators.devNull(), { table: 't', scope: 'scan' }), 'Did you mean "scopes"?'],
  [(db) => db.iterators.attach({ ...iterators.devNull(), scope: 'scan' }, { table: 't' }), 'has a scope'],
  [(db) => db.iterators.attach(iterators.devNull, { table: 't' }), 'Call it'],
  [(db) => db.writer('t', { visibility: 'hr' }), 'A label belongs to each cell'],
  [(db) => db.writer('t').add(put('a'), put('b')), 'takes only (mutation)'],
  [(db) => db.get('t', 'keep', undefined, 'q'), 'family is missing'],
  [(db) => db.scan('t', { auths: [] }), 'Did you mean "authorizations"?'],
  [(db) => db.settings.set(new Map([['table.file.max', '9']])), 'not a Map'],
  [() => put('r').put('f', 'q', 'v', { visibility: 'hr', timestmp: 1 }), 'Did you mean "timestamp"?'],
  [() => put('r').put('f', 'q', 'v', 'hr'), 'must be an object with visibility'],
])('a mistake that could mean everything or everyone changes nothing: %s', async (mistake, says) => {
  const db = await openForTest({ memory: true })
  await db.tables.create('t')
  await write(db, 't', [put('keep')])
  expect(await refusalOf(mistake as Invoke, [db])).toContain(says)
  await db.tables.flush('t')
  expect(await read(db, 't')).toEqual(['keep=v'])
})

test('an error does not quote a password', async () => {
  expect(await refusalOf(() => db.login('u', 123456 as never), [])).toBe(
    'db.login: password must be a string, not a number',
  )
})

test('what the types allow still passes', async () => {
  const db = await openForTest({ memory: true })
  await db.tables.create('t', { iterators: [iterators.keysOnly()] })
  await write(db, 't', [put('r')])
  const [cell] = await db.scan('t', new AbortController()).toArray()
  const update = put('r').updates[0]!
  new ConditionalMutation('r').ifAbsent('f', 'q', cell).delete('f', 'q', cell).put('f', 'q', 'v', update)
  expect(new Key(cell!)).toEqual(new Key({ ...cell!.key }))
  expect(Key.first(cell!.key).row).toEqual(cell!.row)
  expect(await db.get('t', 'r', { columns: [cell!] })).toEqual([cell])
  await db.tables.flush('t', (await db.tables.tablets('t'))[0])

  const listed = await db.iterators.list({ table: 't', scopes: ['scan'] })
  await db.tables.create('u', { iterators: listed, defaultIterators: false })
  await db.iterators.attach({ ...listed[0]!, name: 'again', priority: 99 }, { table: 'u', scopes: ['scan'] })

  expect([1n, 2n].map(lexicoders.long.encode).map(lexicoders.long.decode)).toEqual([1n, 2n])
  expect(Array.from(['a b'], moraine.Visibility.quote)).toEqual(['"a b"'])
  class Settings {
    memory = true
  }
  await (await open(new Settings())).close(...(['SIGINT', 2] as never as []))
  const counting = {
    seen: 0,
    check() {
      this.seen++
      return []
    },
  }
  expect(plugin.defineConstraint(counting).spec).toBe(counting)
  expect(new Mutation('r', ...([undefined] as never as []))).toEqual(new Mutation('r'))
})

test("an application's own record of a labelled cell may stand for the options of a put or delete", () => {
  const record = { row: 'r', family: 'f', qualifier: 'q', value: 'v', visibility: 'a' }
  const mutation = new Mutation('r').put('f', 'q', 'v', record).delete('f', 'old', record)
  expect(String(mutation)).toBe('r: put f:q [a] v, delete f:old [a]')
  const { visibility, ...unlabelled } = record
  for (const mistaken of [unlabelled, { ...unlabelled, label: visibility }, { ...record, time: 1 }])
    expect(() => mutation.put('f', 'q', 'v', mistaken as never)).toThrow('options takes visibility, timestamp, not')
})
