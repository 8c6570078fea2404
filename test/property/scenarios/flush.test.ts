import { expect, test } from 'vitest'
import { afflict, holdBack } from '../world/script.js'
import { scenario } from './stage.js'

test('a flush fails with the cause when its file is written but the metadata takes no update', () =>
  scenario(async (stage) => {
    await stage.createTable()
    await stage.add(1, 'a')
    stage.world.full.add('journal')
    const outcome = stage.db.tables.flush('t').catch((error) => error.code)
    expect(await Promise.race([outcome, stage.world.sleep(20_000)])).toBe('STORAGE_FULL')
    stage.world.full.clear()
    await stage.settle()
    await stage.db.tables.flush('t')
    expect(await stage.read()).toEqual(['a=1'])
  }))

test('a server that has lost its lease unawares cannot commit a flush to the row of its successor', () =>
  scenario(
    async (stage) => {
      const { world, db } = stage
      await stage.createTable({ splits: ['a', 'b'], properties: { 'table.compaction.major.ratio': '100' } })
      // One that hosts metadata would first meet the fence in its own log.
      const system = ['+r', '!0']
        .flatMap((id) => world.ledger.tabletsOf(id))
        .map(({ locations }) => locations[0]!.server)
      const row = ['a', 'b', 'c'].find((each) => !system.includes(stage.tablet(each).locations[0]!.server))!
      const [stale, lease] = stage.tablet(row).locations[0]!.server.split('_') as [string, string]
      // With more updates than its successor will have made, it cannot take its own for one whose reply was lost.
      for (let flushes = 0; flushes < 6; flushes++) await stage.add(1, row).then(() => db.tables.flush('t'))
      await stage.add(10, row)
      const upload = holdBack(world, { from: stale, name: 'volume.create' })
      const flushed = db.tables.flush('t')
      await upload.sprung
      const heal = afflict(world, { from: stale, to: 'coordinator' }, { fail: true })
      await world.coordinator.revokeLease(lease)
      await stage.until('a successor', () =>
        stage.tablet(row).locations.some(({ server, hosted }) => hosted && !server.startsWith(stale)),
      )
      await upload.release()
      await stage.until('a refusal', () => world.probes.has('metadata refuses a former owner'))
      heal()
      await flushed
      expect(await stage.read(stage.otherDb)).toEqual([`${row}=16`])
    },
    { tabletServers: 3, site: { 'instance.lease': '30s' } },
  ))
