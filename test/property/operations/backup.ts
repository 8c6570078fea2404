import fc from 'fast-check'
import { takeBackup } from '../../../src/admin/backup.js'
import { Place } from '../../../src/admin/place.js'
import { restore, select } from '../../../src/admin/restore.js'
import { MemoryVolume } from '../../../src/platform/memory/volume.js'
import { isUnlabelled, shows, valuesByRow } from '../model/rows.js'
import { anyRow, anyTable, attempt, operation } from './operation.js'
import { write } from './write.js'

/** Backs one table up, and restores it under a name that no other step knows. Each row must be as it was meanwhile. */
export const backUpAndRestore = operation({
  name: 'backUpAndRestore',
  weight: 1,
  arguments: fc.record({ table: anyTable, row: anyRow }),
  async run(context, { table, row }) {
    const { db, history, cluster } = context
    await write.run(context, { table, mutations: [{ row, chosen: null, puts: [], deletes: [] }], through: 'one call' })
    const interval = history.begin()
    const newName = `backedUp${interval.start}`
    const place = new Place(newName, new MemoryVolume())
    const steps = async (): Promise<void> => {
      const { manifest } = await takeBackup(db, place, {
        recheck: false,
        isExcluded: (name) => name !== table,
      })
      history.conclude(interval, 'happened')
      if (manifest.tables.length === 0) return
      await restore(db, await select(place, { tables: [table], newName }, {}), { overwrite: false })
      for (const [row, seen] of valuesByRow(await db.scan(newName, { authorizations: [] }).toArray())) {
        const fits = (state) => state[table] && shows(state[table].cells, seen, isUnlabelled)
        const what = `a backup of ${table} holds ${JSON.stringify(seen)}`
        history.add(row, { what, interval, apply: (state) => (fits(state) ? state : undefined) })
      }
      cluster.world.probe('restored backup read')
      await db.tables.delete(newName, { purge: true })
    }
    await attempt(steps(), ['ABORTED'])
  },
})
