import fc from 'fast-check'
import { putFile } from '../../support/rfiles.js'
import { COLUMNS, isSum, isUnlabelled, partsOf, ROWS, shows, TALLY, valuesByRow, withChanges } from '../model/rows.js'
import { anyTable, attempt, beginOnRows, conclude, inTable, noteIfMissing, operation } from './operation.js'

export const importDirectory = operation({
  name: 'importDirectory',
  weight: 4,
  arguments: fc.record({
    table: anyTable,
    files: fc.array(fc.subarray([...ROWS], { minLength: 1 }), { minLength: 1, maxLength: 2 }),
    columns: fc.subarray([...COLUMNS], { maxLength: 2 }),
  }),
  async run(context, { table, files, columns }) {
    const { cluster, db, history } = context
    const number = history.tick()
    const directory = `bulk/${number}`
    const changesIn = (file: number): Record<string, string> =>
      Object.fromEntries(
        [TALLY, ...columns].map((column) => [column, isSum(column) ? String(number ** 3) : `file ${number}/${file}`]),
      )
    for (const [file, rows] of files.entries()) {
      const cells = rows.flatMap((row) =>
        Object.entries(changesIn(file)).map(([column, value]) => {
          const [family, qualifier, visibility] = partsOf(column)
          return { row, family, qualifier, visibility, value }
        }),
      )
      await putFile(cluster.world.volume, `${directory}/${file}.rf`, cells)
    }
    const apply: Parameters<typeof beginOnRows>[2] = (state, row) =>
      inTable(table, (old) => ({
        ...old,
        cells: files.reduce(
          (cells, rows, file) => (rows.includes(row) ? withChanges(cells, changesIn(file)) : cells),
          old.cells,
        ),
      }))(state)
    const interval = beginOnRows(context, `import ${directory} into ${table}`, apply, [...new Set(files.flat())])
    const call = db.tables.importDirectory(table, directory, { setTime: true })
    const error = await conclude(context, interval, call, ['TABLE_NOT_FOUND'])
    noteIfMissing(context, table, interval.start, error)
  },
})

/** An export needs its table offline, so it takes a clone. The imported table must show what the source once held. */
export const exportAndImport = operation({
  name: 'exportAndImport',
  weight: 1,
  arguments: fc.record({ table: anyTable }),
  async run({ cluster, db, history }, { table }) {
    const start = history.tick()
    const [clone, imported, directory] = [`clone${start}`, `imported${start}`, `export/${start}`]
    const roundTrip = async (): Promise<void> => {
      await db.tables.clone(table, clone)
      await db.tables.offline(clone)
      await db.tables.export(clone, directory, { copyFiles: true }).catch(async (error) => {
        if (!/Compact the table first/.test(error.message)) throw error
        await db.tables.online(clone)
        await db.tables.compact(clone)
        await db.tables.offline(clone)
        await db.tables.export(clone, directory, { copyFiles: true })
      })
      await db.tables.delete(clone)
      await db.tables.import(imported, directory)
      const cells = await db.scan(imported, { authorizations: [] }).toArray()
      for (const [row, seen] of valuesByRow(cells)) {
        history.observe(row, `the export of ${table} has ${JSON.stringify(seen)}`, start, (state) => {
          const held = state[table]
          return held !== undefined && shows(held.cells, seen, isUnlabelled)
        })
      }
      cluster.world.probe('export imported')
      await db.tables.delete(imported)
    }
    // Another step may stop the clone or the compaction, as an operator would.
    await attempt(roundTrip(), ['TABLE_NOT_FOUND', 'TABLE_OFFLINE', 'ABORTED'])
  },
})
