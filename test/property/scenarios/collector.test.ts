// The races that the collector's census must notice. The ledger fails a run in which a needed file goes.
import { expect, test } from 'vitest'
import { Sweeper } from '../../../src/actors/gc/sweeper.js'
import { deferred, ignore } from '../../../src/base/async.js'
import { CatalogStore } from '../../../src/metadata/catalog-store.js'
import { serverCredentials } from '../../../src/security/credentials.js'
import { put, read } from '../../api/support.js'
import { portsOf } from '../world/ports.js'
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

/** A sweep without the collector's lock, such as a folder makes as it closes. */
function sweepAs({ cluster }: Stage, name: string): Promise<unknown> {
  const { process } = cluster.client(name)
  const ports = portsOf(process)
  const catalog = new CatalogStore(ports.coordinator, cluster.options.site)
  const sweeper = new Sweeper(ports, catalog, serverCredentials(cluster.secret), new AbortController().signal)
  return new Promise((resolve) => process.run(() => resolve(sweeper.sweep([]))))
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

test('a clone that is held up keeps only its own files from the collector, and leaves no pins', () =>
  scenario(async (stage) => {
    const { db, world } = stage
    await withOneFile(stage)
    const [pinned] = stage.tablet().files
    const rows = holdAll(stage, CLONE_ROWS)
    const cloned = db.tables.clone('t', 'copy')
    await rows.reached
    await db.tables.compact('t')
    const [later] = stage.tablet().files
    await db.tables.compact('t')
    await stage.until('the later file is collected', () => !world.ledger.files.has(later!.path))
    expect(world.ledger.files).toContain(pinned!.path)
    rows.release()
    await cloned
    await db.tables.compact('copy')
    await stage.collect()
    expect(await world.coordinator.list('pins/held/')).toEqual([])
  }, OPTIONS))

test('a clone whose file is collected before its pin lands takes the file that replaced it', () =>
  scenario(async (stage) => {
    const { db } = stage
    await withOneFile(stage)
    const pin = holdAll(stage, { from: 'master', name: 'coordinator.commit', about: 'pins/' })
    const cloned = db.tables.clone('t', 'copy')
    await pin.reached
    await db.tables.compact('t')
    await sweepAs(stage, 'sweeper')
    pin.release()
    await cloned
    expect(stage.world.probes.get('file replaced before it was pinned')).toBe(1)
    expect(await read(db, 'copy')).toEqual(['a=1', 'z=1'])
  }, OPTIONS))

test.each([
  ['', false],
  [', even if another sweep removes its pins', true],
])('a clone that begins and ends behind the scan of the metadata keeps its files%s', (_, isOvertaken) =>
  scenario(
    async (stage) => {
      const { db } = stage
      // Ids are in base 36, so the clone's, 10, sorts before the source's, z.
      for (let id = 1; id < 35; id++) await db.namespaces.create(`n${id}`)
      await withOneFile(stage)
      await db.tables.offline('t')
      await db.tables.addSplits('accumulo.metadata', ['5'])
      await stage.settle()
      const rest = holdAll(stage, { from: 'slow', name: 'startScan', holding: '"tableId":"!0","after"' })
      const slow = sweepAs(stage, 'slow').catch(ignore)
      await rest.reached
      await db.tables.clone('t', 'copy')
      // No server names the files of an offline table.
      await db.tables.offline('copy')
      await db.tables.online('t')
      await db.tables.deleteRows('t', {})
      await db.tables.offline('t')
      if (isOvertaken) await sweepAs(stage, 'quick')
      rest.release()
      await slow
      await db.tables.online('copy')
      expect(await read(db, 'copy')).toEqual(['a=1', 'z=1'])
    },
    { ...OPTIONS, collectors: 0 },
  ),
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
