import { extentKey } from '../metadata/extent.js'
import { fileNameOf } from '../metadata/file-paths.js'
import { emptyTablet, type TabletRecord } from '../metadata/tablet-record.js'
import { pinFiles } from './file-pins.js'
import { type Step, tableIdOf, waitingFor } from './operation.js'
import { removeTablets } from './table-steps.js'

function fileNamesOf({ files }: TabletRecord): string[] {
  return files.map(({ path }) => fileNameOf(path))
}

/**
 * Gives the new table, which the note `tableId` names, the tablets of the one in the note `sourceId`. The transaction's
 * locks must keep the source's splits as they are. file-pins.ts explains why the source is read twice.
 */
export const COPY_REFERENCES: Step<unknown> = {
  name: 'copy the references',
  async run(context) {
    const { metadata, guard, transaction, ports } = context
    const [sourceId, tableId] = [transaction.notes.sourceId!, tableIdOf(context)]
    const written = new Set((await metadata.readTable(tableId)).map(({ extent }) => extentKey(extent)))
    const missing = (await metadata.readTable(sourceId))
      .map(({ extent, time, files, changes }) => ({
        ...emptyTablet({ ...extent, tableId }, time.type),
        time,
        files,
        // It tells where a snapshot stands in its table's feed.
        changes: changes && { last: changes.last },
      }))
      .filter(({ extent }) => !written.has(extentKey(extent)))
    await pinFiles(context, missing.flatMap(fileNamesOf))
    const stillNamed = new Set((await metadata.readTable(sourceId)).flatMap(fileNamesOf))
    const safe = missing.filter((tablet) => fileNamesOf(tablet).every((name) => stillNamed.has(name)))
    await metadata.writeAll(
      safe.map((next) => ({ previous: undefined, next })),
      guard,
    )
    if (safe.length === missing.length) return
    ports.telemetry.probe('file replaced before it was pinned')
    throw waitingFor(`${missing.length - safe.length} tablets that were compacted meanwhile`)
  },
  undo: removeTablets,
}
