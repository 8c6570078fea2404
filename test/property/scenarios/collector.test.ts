// The races that the collector's census must notice. The ledger fails a run in which a needed file goes.
import { expect, test } from 'vitest'
import { deferred } from '../../../src/base/async.js'
import { put, read } from '../../api/support.js'
import { afflict, type CallPattern } from '../world/script.js'
import { type Stage, scenario } from './stage.js'

const CLONE_ROWS: CallPattern = { from: 'master', name: 'write', holding: '.rf' }
const OPTIONS = { tabletServers: 1, site: { 'instance.lease': '5s' } }

/** Holds back every matching call, resends too. */
function holdAll(stage: Stage, pattern: CallPattern): { reached: Promise<unknown>; release(): void } {
  const released = deferred()
  const reached = stage.trap(pattern, { until: released.promise }).sprung
  const mend = afflict(stage.world, pattern, { until: released.promise })
  const release = (): void => {
    mend()
    released.resolve()
  }
  return { reached, release }
}

async function withOneFile(stage: Stage): Promise<void> {
  await stage.createTable()
  await stage.write([put('a', '1'), put('z', '1')])
  await stage.db.tables.flush('t')
}

test.each([
  ['before', false],
  ['during', true],
])('a clone that begins %s a round keeps the files that its source gives up meanwhile', (_, isDuring) =>
  scenario(async (stage) => {
    const { db, world } = stage
    await withOneFile(stage)
    await world.sleep(2000)
    const round = isDuring ? holdAll(stage, { from: 'gc', name: 'filesInUse' }) : undefined
    await round?.reached
    const rows = holdAll(stage, CLONE_ROWS)
    const cloned = db.tables.clone('t', 'copy')
    await rows.reached
    await db.tables.compact('t')
    round?.release()
    await world.sleep(3000)
    rows.release()
    await cloned
    expect(await read(db, 'copy')).toEqual(['a=1', 'z=1'])
  }, OPTIONS),
)

test('a tablet that is split off behind the scan of the metadata keeps its file', () =>
  scenario(async (stage) => {
    const { db, world } = stage
    await withOneFile(stage)
    await db.tables.addSplits('accumulo.metadata', ['1;n'])
    // No server names the files of an offline table.
    await db.tables.offline('t')
    await world.sleep(2000)
    const rest = holdAll(stage, { from: 'gc', name: 'startScan', holding: '"tableId":"!0","after"' })
    await rest.reached
    await db.tables.online('t')
    await db.tables.addSplits('t', ['m'])
    await db.tables.compact('t', { after: 'n' })
    await db.tables.offline('t')
    rest.release()
    await world.sleep(3000)
    await db.tables.online('t')
    expect(await stage.read()).toEqual(['a=1', 'z=1'])
  }, OPTIONS))
