import { randomInt } from 'node:crypto'
import { cp, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { open } from '../../src/index.js'
import { read, SUM } from '../api/support.js'
import { crashAfter, openForTest, startProgram } from '../support/embedded.js'
import { temporaryFolder } from '../support/folders.js'

const KILLS = Number(process.env.MORAINE_KILLS ?? 8)
const ROWS = 40
const SETTINGS = {
  'tserver.memory.tablet.max': '16K',
  'tserver.walog.max.size': '32K',
  'tserver.compaction.major.delay': '20ms',
  'table.file.max': '3',
  'table.file.compress.blocksize': '1K',
  'table.split.threshold': '24K',
  'gc.cycle.start': '50ms',
  'gc.cycle.delay': '100ms',
}

/** Each step adds 1 to two sums in every row and writes a cell of its own there, all in one mutation for each row. */
const workload = (life: number) => `
  import { writeSync } from 'node:fs'
  const say = (line) => writeSync(1, line + '\\n')
  const pick = (count) => Math.floor(Math.random() * count)
  say('opening')
  const db = await open({ dir, settings: ${JSON.stringify(SETTINGS)} })
  const repeat = async (work) => { for (let step = 0; ; step++) await work(step) }
  const writer = db.writer('sums')
  await Promise.all([
    repeat(async (step) => {
      for (let row = 0; row < ${ROWS}; row++)
        await writer.add(new Mutation('r' + row).put('f', 'a', '1').put('step', '${life}.' + step, '').put('f', 'b', '1'))
      await writer.flush()
      say('step ${life}.' + step)
      if (step === 0) say('writing')
    }),
    repeat(async () => {
      if (pick(4) === 0) await db.tables.addSplits('sums', ['r' + pick(${ROWS})])
      else await db.tables[pick(2) ? 'flush' : 'compact']('sums')
    }),
    repeat(async (step) => {
      const name = 't${life}_' + step
      await db.tables.create(name, { splits: ['g', 'p'] })
      if (step % 2) await db.tables.delete(name)
      say((step % 2 ? 'deleted ' : 'created ') + name)
    }),
  ])`

async function check(dir: string, acknowledged: string[]) {
  const named = (kind: string) =>
    acknowledged.filter((line) => line.startsWith(kind)).map((line) => line.split(' ')[1]!)
  const db = await open({ dir })
  try {
    const rows = new Map<string, { sums: number[]; steps: Set<string> }>()
    for await (const { row, family, qualifier, value } of db.scan('sums')) {
      const found = rows.get(String(row)) ?? { sums: [], steps: new Set() }
      rows.set(String(row), found)
      if (String(family) === 'f') found.sums.push(Number(value))
      else found.steps.add(String(qualifier))
    }
    const steps = named('step')
    if (steps.length > 0) expect(rows.size).toBe(ROWS)
    for (const found of rows.values()) {
      expect(steps.filter((step) => !found.steps.has(step))).toEqual([])
      expect(found.sums).toEqual([found.steps.size, found.steps.size])
    }
    const tables = (await db.tables.list()).map(({ name }) => name)
    expect(tables).toEqual(expect.arrayContaining(named('created')))
    expect(named('deleted').filter((name) => tables.includes(name))).toEqual([])
    for (const name of named('created').slice(-3))
      expect((await db.tables.splits(name)).map(String)).toEqual(['g', 'p'])
  } finally {
    await db.close()
  }
}

test('kill -9 at random moments loses no write, doubles none and tears none', { timeout: KILLS * 60_000 }, async () => {
  const folder = await temporaryFolder()
  const [dir, copy] = [join(folder, 'store'), join(folder, 'copy')]
  await crashAfter(dir, `await db.tables.create('sums', { iterators: [${JSON.stringify(SUM)}] })`)
  const acknowledged: string[] = []
  for (let life = 0; life < KILLS; life++) {
    const program = startProgram(dir, workload(life))
    const duringRecovery = life % 3 === 1
    await program.printed(duringRecovery ? 'opening' : 'writing')
    await sleep(randomInt(duringRecovery ? 1200 : 800))
    const { status, lines } = await program.kill()
    expect(status).toBe('SIGKILL')
    acknowledged.push(...lines)
    if (life % 4 !== 3 && life !== KILLS - 1) continue
    // A copy is checked, so that the next life starts from the crash and not from a clean close.
    await cp(dir, copy, { recursive: true, filter: (path) => !/lock/i.test(path.slice(dir.length)) })
    await check(copy, acknowledged)
    await rm(copy, { recursive: true })
  }
  expect(acknowledged).toContain('writing')
})

test('the write that fills a tablet is in its flush and is not replayed as well', async () => {
  const dir = await temporaryFolder()
  await crashAfter(
    dir,
    `await db.settings.set({ 'tserver.memory.tablet.max': '1' })
    await db.tables.create('t', { iterators: [${JSON.stringify(SUM)}] })
    const writer = db.writer('t')
    await writer.add(new Mutation('sum').put('f', 'q', '1'))
    await writer.close()
    await db.tables.flush('t')`,
  )
  expect(await read(await openForTest({ dir }), 't')).toEqual(['sum=1'])
})

test('flushed writes are not replayed, and deletes stay, through two crashes', async () => {
  const dir = await temporaryFolder()
  await crashAfter(
    dir,
    `await db.tables.create('t', { iterators: [${JSON.stringify(SUM)}] })
    const writer = db.writer('t')
    const apply = (mutation) => writer.add(mutation).then(() => writer.flush())
    for (let step = 0; step < 10; step++) await apply(new Mutation('sum').put('f', 'q', '1'))
    await apply(new Mutation('x').put('f', 'q', '1'))
    await db.tables.flush('t')
    await apply(new Mutation('x').delete('f', 'q'))
    await db.tables.compact('t')
    await apply(new Mutation('sum').put('f', 'q', '1'))`,
  )
  await crashAfter(dir, '')
  expect(await read(await openForTest({ dir }), 't')).toEqual(['sum=11'])
})
