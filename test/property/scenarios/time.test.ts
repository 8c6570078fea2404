import { expect, test } from 'vitest'
import { ConditionalMutation, Mutation, Range } from '../../../src/index.js'
import { afflict, holdBack } from '../world/script.js'
import { ONE_SERVER, type Stage, scenario } from './stage.js'

const YEAR_MS = 365 * 86_400_000
const SHORT_WINDOW = { ...ONE_SERVER, site: { 'instance.retry.window': '8s' } }

function setClocks({ cluster }: Stage, who: RegExp, skewMs: number): void {
  for (const process of cluster.processes) if (who.test(process.name)) process.skewMs = skewMs
}

test.each([/./, /^client/, /^tserver/, /^master/])('calls are served while the clocks of %s jump by years', (who) =>
  scenario(async (stage) => {
    await stage.createTable()
    for (const [at, years] of [10, -10, 0].entries()) {
      setClocks(stage, who, years * YEAR_MS)
      await stage.add(1)
      await stage.db.tables.create(`other${at}`)
      // Long enough for tablets and the master to forget all that came before.
      await stage.world.sleep(65_000)
      await stage.add(1, 'r', stage.otherDb)
      await stage.db.tables.flush('t')
    }
    stage.crash()
    await stage.add(1)
    expect(await stage.read()).toEqual(['r=7'])
  }, SHORT_WINDOW),
)

test('a late copy of a first attempt is not applied after the tablet has forgotten it', () =>
  scenario(async (stage) => {
    await stage.createTable()
    const late = holdBack(stage.world, { from: 'client1', name: 'write' })
    await stage.add(1)
    await stage.world.sleep(15_000)
    await stage.add(10, 'r', stage.otherDb)
    await late.release()
    expect(await stage.read()).toEqual(['r=11'])
  }, SHORT_WINDOW))

test('a resend that the tablet has forgotten ends as unknown, and counts once', () =>
  scenario(async (stage) => {
    const { world } = stage
    await stage.createTable()
    await stage.add(100)
    const lost = stage.trap({ from: 'client1', name: 'write' }, { lose: 'reply' })
    const adding = stage.add(1).catch((error) => error)
    await lost.sprung
    await world.sleep(10)
    const mend = world.cut('client1', '*')
    await world.sleep(15_000)
    await stage.add(10, 'r', stage.otherDb)
    mend()
    expect(await adding).toMatchObject({ code: 'OUTCOME_UNKNOWN', unknown: [expect.anything()] })
    expect(await stage.read()).toEqual(['r=111'])
  }, SHORT_WINDOW))

test('more writers than a tablet remembers all get through, each once', () =>
  scenario(
    async (stage) => {
      await stage.createTable()
      const clients = Array.from({ length: 12 }, (_, at) => stage.cluster.client(`client${at + 1}`).db)
      for (let pass = 0; pass < 3; pass++) await Promise.all(clients.map((db) => stage.add(1, 'r', db)))
      expect(await stage.read()).toEqual(['r=36'])
      expect(stage.world.probes.get('round takes a new epoch')).toBeGreaterThan(0)
    },
    { ...ONE_SERVER, shrunk: ['writers remembered'] },
  ))

test.each([false, true])('writers kept in a file go through a split and a merge (file lost: %s)', (isLost) =>
  scenario(
    async (stage) => {
      const { world, otherDb } = stage
      await stage.createTable()
      await stage.add(100)
      const lost = stage.trap({ from: 'client1', name: 'write' }, { lose: 'reply' })
      const adding = stage.add(1).then(
        () => 'written',
        (error) => error.code,
      )
      await lost.sprung
      await world.sleep(10)
      const mend = world.cut('client1', '*')
      await otherDb.tables.flush('t')
      const [file] = stage.tablet().sideFiles
      expect(file).toMatch(/\.writers$/)
      if (isLost) await world.volume.remove(file!)
      await otherDb.tables.addSplits('t', ['m', 's'])
      await otherDb.tables.merge('t')
      mend()
      expect(await adding).toBe(isLost ? 'OUTCOME_UNKNOWN' : 'written')
      await stage.add(10)
      expect(await stage.read()).toEqual(['r=111'])
    },
    { ...ONE_SERVER, shrunk: ['writers kept in a row'] },
  ),
)

test('a put after deleteCells shows while the time of its tablet stands still', () =>
  scenario(async (stage) => {
    const put = (value: string) => stage.db.write('t', new Mutation('r').put('v', 'q', value))
    await stage.createTable()
    setClocks(stage, /^tserver/, YEAR_MS)
    await put('first')
    setClocks(stage, /^tserver/, 0)
    await stage.db.deleteCells('t', { range: Range.exact('r') })
    await put('second')
    expect(await stage.read()).toEqual(['r=second'])
    await stage.db.deleteRow('t', 'r')
    await put('third')
    expect(await stage.read()).toEqual(['r=third'])
  }, ONE_SERVER))

const claim = (row = 'r') => new ConditionalMutation(row).ifAbsent('v', 'q').put('v', 'q', 'claimed')

async function outcomeOfClaim(stage: Stage, signal?: AbortSignal): Promise<string> {
  const writing = stage.db.conditionalWriter('t', { timeoutMs: 500 }).write(claim(), { signal })
  return writing.then(
    ({ status }) => status,
    (error) => error.results[0].status,
  )
}

test.each(['a time-out', 'a signal'])('a conditional write that %s left unknown does not land later', (cause) =>
  scenario(async (stage) => {
    await stage.createTable()
    const late = holdBack(stage.world, { from: 'client1', name: 'write' })
    const cancel = new AbortController()
    const outcome = outcomeOfClaim(stage, cancel.signal)
    await late.sprung
    const mend = stage.world.cut('client1', '*')
    if (cause === 'a signal') cancel.abort()
    expect(await outcome).toBe('unknown')
    expect(await stage.read(stage.otherDb)).toEqual([])
    mend()
    await late.release()
    expect(await stage.read()).toEqual([])
  }, ONE_SERVER),
)

test('a read waits for an unknown conditional write that is on its way into the log, and other rows do not', () =>
  scenario(async (stage) => {
    const { world, otherDb } = stage
    await stage.createTable()
    await stage.add(1, 'other')
    const mend = afflict(world, { name: 'journal.append' }, { lose: 'request' })
    expect(await outcomeOfClaim(stage)).toBe('unknown')
    expect(await otherDb.get('t', 'other')).toHaveLength(1)
    const reads = Promise.all([otherDb.get('t', 'r'), otherDb.scan('t', { range: Range.prefix('r') }).toArray()])
    await world.sleep(2000)
    mend()
    expect((await reads).map((cells) => cells.length)).toEqual([1, 1])
  }, ONE_SERVER))

test('a conditional write whose check is slow holds only its row, and still succeeds', () =>
  scenario(
    async (stage) => {
      const { world, db } = stage
      await stage.createTable()
      await stage.write(['a', 'r', 'z'].map((row) => new Mutation(row).put('v', 'other', '0')))
      await db.tables.offline('t')
      await db.tables.online('t')
      const mend = afflict(world, { name: 'volume.read' }, { delayMs: 600 })
      const done: string[] = []
      const claiming = db.conditionalWriter('t').writeAll(Array.from({ length: 8 }, () => claim()))
      const put = (row: string) => db.write('t', new Mutation(row).put('v', 'q', 'put')).then(() => done.push(row))
      await world.sleep(100)
      await Promise.all([put('r'), put('a'), claiming.then(() => done.push('claim'))])
      mend()
      expect([done[0], (await claiming)[0]]).toEqual(['a', { status: 'accepted' }])
      expect(String((await db.get('t', 'r', 'v', 'q'))?.value)).toBe('put')
    },
    { ...ONE_SERVER, site: { 'tserver.cache.data.size': '0', 'tserver.cache.index.size': '0' } },
  ))

test('a token from a clock that was years ahead does not outlive its lifetime', () =>
  scenario(
    async (stage) => {
      await stage.createTable()
      setClocks(stage, /./, 10 * YEAR_MS)
      await stage.read()
      setClocks(stage, /./, 0)
      await stage.world.sleep(11_000)
      const login = stage.trap({ from: 'client1', name: 'logIn' }, {})
      await stage.read()
      expect(login.caught).toBeDefined()
    },
    { ...ONE_SERVER, site: { 'instance.security.token.lifetime': '10s' } },
  ))
