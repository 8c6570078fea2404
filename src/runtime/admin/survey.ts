// Finds what is wrong with an instance's tablets, and changes nothing.

import { mapConcurrently } from '../../base/async.js'
import { groupBy } from '../../base/collections.js'
import { hasCode } from '../../base/errors.js'
import { describeSpan, type RowSpan, sameBound } from '../../data/row-span.js'
import { swallowed } from '../../fate/salvage.js'
import { isWhole, type TableEntry } from '../../metadata/catalog.js'
import { changeFilesOf, entriesOf, gap, historyOf, lastPosition } from '../../metadata/change-history.js'
import { type Extent, levelOf } from '../../metadata/extent.js'
import { fileNameOf } from '../../metadata/file-paths.js'
import { emptyTablet, type FileReference, type TabletRecord } from '../../metadata/tablet-record.js'
import type { ServerPorts, VolumeEntry } from '../../platform/ports.js'
import { verifyFile } from '../../storage/rfile/verify.js'
import { ChangeFiles } from '../../tablet/changes/change-files.js'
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
  const surveyor = new Surveyor(stored)
  const chained = surveyor.checkChains(rows, transactions)
  const tablets = await surveyor.checkChangeFiles(await surveyor.checkFiles(chained, verify), verify)
  const unreplayable = await surveyor.checkLogs(tablets)
  if (surveyor.rowsWereLost || keepUnnamed) await surveyor.findUnnamedFiles(chained)
  const { findings, strays, rowsWereLost } = surveyor
  return { findings, tablets, unreplayable, strays, rowsWereLost }
}

class Surveyor {
  readonly findings: Finding[]
  readonly strays: VolumeEntry[] = []
  rowsWereLost: boolean
  readonly #stored: StoredMetadata

  constructor(stored: StoredMetadata) {
    const remedy = 'rebuild the system tables from what can be read'
    this.findings = [...stored.damage].map((problem) => ({ problem: `System tables: ${problem}`, remedy }))
    this.rowsWereLost = stored.damage.size > 0
    this.#stored = stored
  }

  /** Gives tablets that hold each row of each user table once, unless an open transaction is reshaping it. */
  checkChains(rows: readonly TabletRecord[], transactions: ReadonlySet<string>): TabletRecord[] {
    const byTable = groupBy(rows, ({ extent }) => extent.tableId)
    for (const table of this.#stored.catalog.tables.values()) {
      if (levelOf(table.id) !== 'user' || !isWhole(table)) continue
      const own = byTable.get(table.id) ?? []
      if (own.some(({ operation }) => operation && transactions.has(operation))) continue
      byTable.set(table.id, this.#chainOf(table, own))
    }
    return [...byTable.values()].flat()
  }

  /** Gives the tablets without their references to missing or damaged files. */
  async checkFiles(tablets: readonly TabletRecord[], verify: boolean): Promise<TabletRecord[]> {
    const files = new Map(tablets.flatMap((tablet) => tablet.files.map((file) => [file.path, file] as const)))
    const faults = new Map<string, string>()
    await mapConcurrently([...files.values()], FILES_AT_ONCE, async (file) => {
      const { path } = file
      const { fault, sizeBytes } = await examine(this.#stored.ports, file, verify)
      if (fault === undefined) return
      faults.set(path, fault)
      if (sizeBytes !== undefined) this.strays.push({ path, sizeBytes })
    })
    const isSound = (extent: Extent, { path }: FileReference): boolean => {
      if (faults.has(path)) this.#report(extent, faults.get(path)!, 'remove the reference, which loses its cells')
      return !faults.has(path)
    }
    return tablets.map((tablet) => ({ ...tablet, files: tablet.files.filter((file) => isSound(tablet.extent, file)) }))
  }

  /** Gives the tablets with a gap in place of each missing or damaged file of changes. */
  async checkChangeFiles(tablets: readonly TabletRecord[], verify: boolean): Promise<TabletRecord[]> {
    const reader = new ChangeFiles(this.#stored.ports)
    const files = new Map(tablets.flatMap(changeFilesOf).map((file) => [file.path, file]))
    const faults = new Map<string | undefined, string>()
    await mapConcurrently([...files.values()], FILES_AT_ONCE, (file) =>
      reader.check(file, verify).catch((error: unknown) => {
        if (!hasCode(error, 'NOT_FOUND', 'CORRUPT')) throw error
        faults.set(file.path, error.message)
      }),
    )
    return tablets.map((tablet) => {
      if (!changeFilesOf(tablet).some(({ path }) => faults.has(path))) return tablet
      const entries = entriesOf(tablet).map((entry) => {
        const fault = faults.get(entry.file?.path)
        if (fault) this.#report(tablet.extent, fault, 'let its change feed start after that file')
        return fault ? gap(entry.span, entry.through) : entry
      })
      return { ...tablet, changes: historyOf(tablet.extent, lastPosition(tablet), entries) }
    })
  }

  /** Gives the tablets with a log that cannot be replayed to its end. */
  async checkLogs(tablets: readonly TabletRecord[]): Promise<Set<TabletRecord>> {
    const { ports, logs } = this.#stored
    const running = new Set(await runningProcesses(ports.coordinator))
    const unreplayable = new Set<TabletRecord>()
    // All at once, so that each log is read once.
    await Promise.all(
      tablets.flatMap((tablet) =>
        tablet.logs.map(async (checkpoint) => {
          const fault = running.has(checkpoint.log) ? undefined : await logs.replay(checkpoint)
          if (fault === undefined) return
          unreplayable.add(tablet)
          this.#report(tablet.extent, fault, 'keep the writes that can be read, and lose the rest')
        }),
      ),
    )
    return unreplayable
  }

  async findUnnamedFiles(tablets: readonly TabletRecord[]): Promise<void> {
    const named = new Set(tablets.flatMap(({ files }) => files.map(({ path }) => fileNameOf(path))))
    for (const file of await this.#stored.userFiles()) {
      if (named.has(fileNameOf(file.path))) continue
      this.findings.push({
        problem: `No tablet names the file ${file.path}`,
        remedy: 'copy it to the directory "lost"',
      })
      this.strays.push(file)
    }
  }

  #chainOf({ id, timeType }: TableEntry, tablets: readonly TabletRecord[]): TabletRecord[] {
    const overlapped = new Set(swallowed(tablets))
    for (const { extent } of overlapped) this.#report(extent, 'a later tablet overlaps it', 'remove it')
    const chain: TabletRecord[] = []
    const fill = (span: RowSpan): void => {
      this.#report({ tableId: id, ...span }, 'no tablet holds these rows', 'add an empty tablet')
      this.rowsWereLost = true
      chain.push(emptyTablet({ tableId: id, ...span }, timeType))
    }
    for (const tablet of tablets.filter((each) => !overlapped.has(each))) {
      const { extent, operation } = tablet
      const reached = chain.at(-1)?.extent.through
      if (!sameBound(reached, extent.after)) fill({ after: reached, through: extent.after })
      if (operation) this.#report(extent, `the lost transaction ${operation} holds it`, 'release it')
      chain.push({ ...tablet, operation: undefined })
    }
    if (chain.length === 0 || chain.at(-1)!.extent.through) fill({ after: chain.at(-1)?.extent.through })
    return chain
  }

  #report(extent: Extent, problem: string, remedy: string): void {
    const { catalog } = this.#stored
    const table = catalog.tables.get(extent.tableId)
    const name = table ? catalog.qualifiedName(table) : `(Id=${extent.tableId})`
    this.findings.push({ problem: `${name} ${describeSpan(extent)}: ${problem}`, remedy })
  }
}

/** A file that is missing has no size. */
async function examine(
  ports: ServerPorts,
  file: FileReference,
  verify: boolean,
): Promise<{ fault?: string; sizeBytes: number | undefined }> {
  let sizeBytes: number | undefined
  try {
    sizeBytes = await ports.volume.size(file.path)
    if (sizeBytes !== file.sizeBytes)
      return { fault: `The file ${file.path} has ${sizeBytes} bytes, not ${file.sizeBytes}`, sizeBytes }
    if (verify) await verifyFile(ports, file, () => undefined, Number.POSITIVE_INFINITY)
    return { sizeBytes }
  } catch (error) {
    return { fault: damageOf(error), sizeBytes }
  }
}
