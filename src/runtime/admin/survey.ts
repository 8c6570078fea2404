// Finds what is wrong with an instance's tablets, and changes nothing.
import { mapConcurrently } from '../../base/async.js'
import { groupBy } from '../../base/collections.js'
import { describeSpan, type RowSpan, sameBound } from '../../data/row-span.js'
import { swallowed } from '../../fate/salvage.js'
import { type Catalog, isVisible } from '../../metadata/catalog.js'
import { type Extent, levelOf } from '../../metadata/extent.js'
import { fileNameOf } from '../../metadata/file-paths.js'
import { emptyTablet, type FileReference, type TabletRecord } from '../../metadata/tablet-record.js'
import type { VolumeEntry } from '../../platform/ports.js'
import { verifyFile } from '../../storage/rfile/verify.js'
import { runningProcesses } from './instance.js'
import { damageOf } from './stored-logs.js'
import type { StoredMetadata } from './stored-metadata.js'

const FILES_AT_ONCE = 8

export interface Finding {
  readonly problem: string
  /** What a repair does about it. */
  readonly remedy: string
}

export interface Survey {
  readonly findings: readonly Finding[]
  /** As a repair leaves them, apart from those in `unreplayable`. */
  readonly tablets: readonly TabletRecord[]
  readonly unreplayable: ReadonlySet<TabletRecord>
  /** Files that no tablet will name, and that the collector must not get. */
  readonly strays: readonly VolumeEntry[]
  readonly rowsWereLost: boolean
}

export interface SurveyOptions {
  /** The open transactions, whose tablets may overlap. */
  readonly transactions: ReadonlySet<string>
  /** Reads every cell of every file. */
  readonly verify: boolean
  /** Treats files that no tablet names as strays, even if no row seems lost. */
  readonly keepUnnamed?: boolean
}

export async function survey(
  stored: StoredMetadata,
  rows: readonly TabletRecord[],
  { transactions, verify, keepUnnamed }: SurveyOptions,
): Promise<Survey> {
  const { catalog, ports, damage } = stored
  const remedy = 'rebuild the system tables from what can be read'
  const findings: Finding[] = [...damage].map((problem) => ({ problem: `System tables: ${problem}`, remedy }))
  const strays: VolumeEntry[] = []
  let rowsWereLost = damage.size > 0
  const report = (extent: Extent, problem: string, remedy: string): void =>
    void findings.push({ problem: `${nameOf(catalog, extent)}: ${problem}`, remedy })

  const byTable = groupBy(rows, ({ extent }) => extent.tableId)
  const userTables = [...catalog.tables.values()].filter((table) => levelOf(table.id) === 'user' && isVisible(table))
  for (const { id, timeType } of userTables) {
    const own = byTable.get(id) ?? []
    if (own.some(({ operation }) => operation && transactions.has(operation))) continue
    const overlapped = new Set(swallowed(own))
    for (const { extent } of overlapped) report(extent, 'a later tablet overlaps it', 'remove it')
    const chain: TabletRecord[] = []
    const fill = (span: RowSpan): void => {
      report({ tableId: id, ...span }, 'no tablet holds these rows', 'add an empty tablet')
      rowsWereLost = true
      chain.push(emptyTablet({ tableId: id, ...span }, timeType))
    }
    for (const tablet of own.filter((each) => !overlapped.has(each))) {
      const reached = chain.at(-1)?.extent.through
      if (!sameBound(reached, tablet.extent.after)) fill({ after: reached, through: tablet.extent.after })
      if (tablet.operation) report(tablet.extent, `the lost transaction ${tablet.operation} holds it`, 'release it')
      chain.push({ ...tablet, operation: undefined })
    }
    if (chain.length === 0 || chain.at(-1)!.extent.through) fill({ after: chain.at(-1)?.extent.through })
    byTable.set(id, chain)
  }

  const all = [...byTable.values()].flat()
  const files = new Map(all.flatMap((tablet) => tablet.files.map((file) => [file.path, file] as const)))
  const faults = new Map<string, string>()
  await mapConcurrently([...files.values()], FILES_AT_ONCE, async (file) => {
    const { path } = file
    let sizeBytes: number | undefined
    try {
      sizeBytes = await ports.volume.size(path)
      if (sizeBytes !== file.sizeBytes)
        faults.set(path, `The file ${path} has ${sizeBytes} bytes, not ${file.sizeBytes}`)
      else if (verify) await verifyFile(ports, file, () => undefined, Number.POSITIVE_INFINITY)
    } catch (error) {
      faults.set(path, damageOf(error))
    }
    if (faults.has(path) && sizeBytes !== undefined) strays.push({ path, sizeBytes })
  })
  const isSound = (extent: Extent, { path }: FileReference): boolean => {
    if (faults.has(path)) report(extent, faults.get(path)!, 'remove the reference, which loses its cells')
    return !faults.has(path)
  }
  const tablets = all.map((tablet) => ({
    ...tablet,
    files: tablet.files.filter((file) => isSound(tablet.extent, file)),
  }))

  const running = new Set(await runningProcesses(ports.coordinator))
  const unreplayable = new Set<TabletRecord>()
  // All at once, so that each log is read once.
  await Promise.all(
    tablets.flatMap((tablet) =>
      tablet.logs.map(async (checkpoint) => {
        const fault = running.has(checkpoint.log) ? undefined : await stored.logs.replay(checkpoint)
        if (fault === undefined) return
        unreplayable.add(tablet)
        report(tablet.extent, fault, 'keep the writes that can be read, and lose the rest')
      }),
    ),
  )

  if (rowsWereLost || keepUnnamed) {
    const named = new Set([...files.keys()].map(fileNameOf))
    for (const file of await stored.userFiles()) {
      if (named.has(fileNameOf(file.path))) continue
      findings.push({ problem: `No tablet names the file ${file.path}`, remedy: 'copy it to the directory "lost"' })
      strays.push(file)
    }
  }
  return { findings, tablets, unreplayable, strays, rowsWereLost }
}

function nameOf(catalog: Catalog, extent: Extent): string {
  const table = catalog.tables.get(extent.tableId)
  return `${table ? catalog.qualifiedName(table) : `(Id=${extent.tableId})`} ${describeSpan(extent)}`
}
