import { groupBy } from '../../base/collections.js'
import { MoraineError } from '../../base/errors.js'
import type { RowSpan } from '../../data/row-span.js'
import { lastPinRemoval, readPins } from '../../fate/file-pins.js'
import { readOpenTransactions } from '../../fate/store.js'
import { isWhole } from '../../metadata/catalog.js'
import type { CatalogStore } from '../../metadata/catalog-store.js'
import { changeFilesOf } from '../../metadata/change-history.js'
import { type DamagedRow, extentOfDamaged, textOfDamaged } from '../../metadata/damaged-row.js'
import { type Extent, LEVELS } from '../../metadata/extent.js'
import { fileNameOf, importSequenceOf, isInDirectoryOf } from '../../metadata/file-paths.js'
import { listMembers } from '../../metadata/members.js'
import type { TabletRecord } from '../../metadata/tablet-record.js'
import type { ServerPorts } from '../../platform/ports.js'
import { filesInUse } from '../../protocol/control-calls.js'
import { askEach } from '../../protocol/fan-out.js'
import type { RpcClient } from '../../protocol/rpc.js'
import { internalSubject } from '../../protocol/subjects.js'
import type { MetadataStore } from '../../routing/metadata-store.js'

export interface CensusSources {
  readonly ports: ServerPorts
  readonly catalog: CatalogStore
  readonly metadata: MetadataStore
  readonly rpc: RpcClient
}

export interface Census {
  needs(path: string): boolean
  readonly logs: { has(log: string): boolean; isNamed(log: string): boolean }
  /** The keys of the pins whose transactions ended before the census began. */
  readonly spentPins: readonly string[]
}

/**
 * Everything that may still be needed, of the files that existed before the call and of the logs whose servers were
 * dead by then. It throws whenever it cannot be sure.
 */
export async function takeCensus(
  { ports, catalog, metadata, rpc }: CensusSources,
  signal: AbortSignal,
): Promise<Census> {
  const { coordinator } = ports
  const fileNames = new Set<string>()
  const answered = new Set<string>()
  const askServers = async (): Promise<void> => {
    await askEach(await listMembers(coordinator, 'tserver'), async ({ id }) => {
      for (const path of await rpc.call(internalSubject(id), filesInUse, {}, signal)) fileNames.add(fileNameOf(path))
      answered.add(id)
    })
  }

  // fate/file-pins.ts gives the argument for the order of these readings.
  const pinRemoval = await lastPinRemoval(coordinator)
  const earlyPins = await readPins(coordinator)
  const open = await readOpenTransactions(coordinator)
  const openIds = new Set(open.map(({ id }) => id))
  const spent = new Set(earlyPins.filter(({ transactionId }) => !openIds.has(transactionId)).map(({ key }) => key))
  // Read before the scan: an import that has ended by now has put its files in the rows, and any other spares them.
  const importing = new Set<number | undefined>(open.map(({ sequence }) => sequence))
  const before = await catalog.read()
  // Before the scan, for files that are written but not yet in a row. After it, for replaced files that scans still read.
  await askServers()
  const tablets: TabletRecord[] = []
  const damaged: DamagedRow[] = []
  for (const level of LEVELS)
    for (const tablet of await metadata.readLevel(level, (row) => damaged.push(row))) tablets.push(tablet)
  await askServers()
  const after = await catalog.read()
  const pins = (await readPins(coordinator)).filter(({ key }) => !spent.has(key))
  if ((await lastPinRemoval(coordinator)) !== pinRemoval) throw inDoubt('another sweep removed pins meanwhile')
  for (const pin of pins) for (const name of pin.fileNames) fileNames.add(name)

  // A dead server's last update can still land until the master takes the tablet from it.
  if (tablets.some(({ location }) => location && !answered.has(location.server)))
    throw inDoubt('a tablet is failing over')
  const byTable = groupBy(tablets, ({ extent }) => extent.tableId)
  const unread = damaged.flatMap((row) => extentOfDamaged(row) ?? [])
  for (const table of before.tables.values()) {
    const now = after.tables.get(table.id)
    const extents = withUnread(
      (byTable.get(table.id) ?? []).map(({ extent }) => extent),
      unread.filter(({ extent }) => extent.tableId === table.id),
    )
    if (isWhole(table) && now && isWhole(now) && hasGap(extents))
      throw inDoubt(`some tablets of table ${table.id} were not seen`)
  }
  for (const tablet of tablets)
    for (const { path } of [...tablet.files, ...(tablet.writers.files ?? []), ...changeFilesOf(tablet)])
      fileNames.add(fileNameOf(path))
  const logs = new Set(tablets.flatMap((tablet) => tablet.logs.map(({ log }) => log)))
  const mayNeed = claimsOf(damaged)
  return {
    needs: (path) => fileNames.has(fileNameOf(path)) || importing.has(importSequenceOf(path)) || mayNeed.file(path),
    logs: { has: (log) => logs.has(log) || mayNeed.log(log), isNamed: (log) => logs.has(log) },
    spentPins: [...spent],
  }
}

/**
 * A row that does not decode keeps every file that it mentions anywhere, which covers those shared with a clone. As the
 * damage may lie in a name, or its owner's last update may yet land, it also keeps its table's directory and all logs.
 */
function claimsOf(damaged: readonly DamagedRow[]): { file(path: string): boolean; log(name: string): boolean } {
  const text = damaged.map(textOfDamaged).join(' ')
  const tableIds = [...new Set(damaged.flatMap((row) => extentOfDamaged(row)?.extent.tableId ?? []))]
  return {
    file: (path) => tableIds.some((id) => isInDirectoryOf(path, id)) || text.includes(fileNameOf(path)),
    log: (name) => tableIds.length > 0 || text.includes(name),
  }
}

/** In the order of their ends. A damaged row that has lost its start is taken to follow the row before it. */
function withUnread(
  read: readonly RowSpan[],
  unread: ReadonlyArray<{ extent: Extent; hasStart: boolean }>,
): readonly RowSpan[] {
  if (unread.length === 0) return read
  const rows = [...read.map((extent) => ({ extent, hasStart: true })), ...unread].sort(
    ({ extent: a }, { extent: b }) =>
      a.through && b.through ? a.through.compare(b.through) : Number(!a.through) - Number(!b.through),
  )
  return rows.map(({ extent, hasStart }, at) =>
    hasStart ? extent : { after: rows[at - 1]?.extent.through, through: extent.through },
  )
}

/** The spans are in the order of their ends. They may overlap: in a split or merge, every row names all its own files. */
function hasGap(spans: readonly RowSpan[]): boolean {
  const last = spans.at(-1)
  if (!last || last.through) return true
  let coveredAfter = last.after
  for (const { after, through } of spans.toReversed().slice(1)) {
    if (!coveredAfter) break
    if (through && through.compare(coveredAfter) < 0) return true
    if (!after || after.compare(coveredAfter) < 0) coveredAfter = after
  }
  return coveredAfter !== undefined
}

function inDoubt(reason: string): MoraineError {
  return new MoraineError('BUSY', `The collector deletes nothing in this round: ${reason}`)
}
