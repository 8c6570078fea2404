// A dump supplies only the catalog. Tablets come from the volumes and logs as they are now, so that an old dump
// cannot make newer files look like garbage.
import * as Schema from 'effect/Schema'
import { Bytes, recordCodec } from '../../base/codec.js'
import { groupBy } from '../../base/collections.js'
import { assert, MoraineError } from '../../base/errors.js'
import { headEntry, readHead } from '../../fate/store.js'
import { type Catalog, DEFAULT_NAMESPACE_ID } from '../../metadata/catalog.js'
import { CATALOG_PREFIX, type CatalogEdit, CatalogStore, SYSTEM_KEY } from '../../metadata/catalog-store.js'
import { levelOf, ROOT_TABLE_ID } from '../../metadata/extent.js'
import { ageMsOf, deletedTablesIn, hasExpired, settingsCarriedTo, snapshotsIn } from '../../metadata/history.js'
import { rootEntry } from '../../metadata/root-record.js'
import type { TabletRecord } from '../../metadata/tablet-record.js'
import { MemoryCoordinator } from '../../platform/memory/coordinator.js'
import type { Coordinator } from '../../platform/ports.js'
import { type Instance, requireStopped } from './instance.js'
import { mend } from './repair.js'
import { StoredMetadata } from './stored-metadata.js'
import { type Finding, survey } from './survey.js'

const dumpCodec = recordCodec(
  'The dump of a coordinator',
  1,
  Schema.Struct({ entries: Schema.Array(Schema.Struct({ key: Schema.String, value: Bytes })) }),
)

/** One consistent snapshot. */
export async function dumpCoordinator({ ports, site }: Instance): Promise<Buffer> {
  await new CatalogStore(ports.coordinator, site).read()
  return dumpCodec.encode({ entries: await ports.coordinator.list('') })
}

export interface RestoreOptions {
  /** Takes the tables under this id on the volumes, in place of the dump's own. */
  readonly instanceId: string | undefined
  readonly apply: boolean
}

/** Gives what it does, or would do. */
export async function restoreCoordinator(
  { ports, site }: Instance,
  dump: Buffer,
  { instanceId, apply }: RestoreOptions,
): Promise<Finding[]> {
  const draft = new MemoryCoordinator(ports.clock)
  for (const put of dumpCodec.decode(dump).entries) await draft.commit({ puts: [put] })
  const store = new CatalogStore(draft, site)
  const edit = (change: CatalogEdit): Promise<Catalog> => store.edit([], () => change)
  const { system, configuration } = await store.read()
  const isCluster = system.secret !== undefined
  // A blank instance is made under another name, since `init` refuses one whose logs it finds.
  const instanceName = isCluster && instanceId ? configuration.get('instance.name') : system.instanceName
  const dumped = await edit({ system: { ...system, instanceName, instanceId: instanceId ?? system.instanceId } })
  if (apply) await requireStopped(ports.coordinator)

  const stored = new StoredMetadata(ports, dumped)
  if ((await stored.filesOf(ROOT_TABLE_ID)).length === 0)
    throw new MoraineError('NOT_FOUND', `The volumes hold no root table of the instance ${dumped.system.instanceId}`)
  const rows = await stored.read(undefined)
  const findings: Finding[] = []
  const correct = async (corrections: Iterable<Correction>): Promise<void> => {
    for (const { change, ...finding } of corrections) {
      await edit(change)
      findings.push(finding)
    }
  }
  const now = Math.ceil(ports.clock.now())
  await correct(reconcile(dumped, rows, stored.damage.size > 0))
  await correct(reprieve(await store.read(), now))

  // What was given out since the dump is unknown, but the clock runs faster than either counter.
  const head = await readHead(draft)
  const sequence = rows.reduce((most, row) => Math.max(most, row.compacted, row.imported ?? 0), head.sequence)
  const lastId = rows.reduce((most, row) => Math.max(most, Number.parseInt(row.extent.tableId, 36)), system.nextId)
  const catalog = await edit({ system: { ...dumped.system, nextId: Math.max(lastId, Math.ceil(now / 100)) + 1 } })

  stored.catalog = catalog
  const known = rows.filter(({ extent }) => catalog.tables.has(extent.tableId))
  // If the root tablet's log went with the coordinator, nothing shows that its files are out of date.
  const found = await survey(stored, known, { transactions: new Set(), verify: false, keepUnnamed: true })
  if (apply) {
    const lastSequence = Math.max(sequence, now) + 1
    const last = [
      rootEntry(await mend(stored, found)),
      // The outcomes are lost, so every operation from before the restore counts as forgotten.
      headEntry({ sequence: lastSequence, epochHorizon: lastSequence, horizon: now }),
    ]
    await replaceContents(ports.coordinator, draft, last)
  }
  return [...findings, ...found.findings]
}

type Correction = Finding & { readonly change: CatalogEdit }

function* reconcile(catalog: Catalog, rows: readonly TabletRecord[], rowsMayBeLost: boolean): Generator<Correction> {
  const byTable = groupBy(rows, ({ extent }) => extent.tableId)
  for (const table of catalog.tables.values()) {
    if (levelOf(table.id) !== 'user') continue
    const name = table.snapshot ? `The snapshot ${table.snapshot.name}` : catalog.qualifiedName(table)
    const isHalfSnapshot = table.snapshot !== undefined && table.state === 'creating'
    if (table.state === 'deleting' || isHalfSnapshot || (!byTable.has(table.id) && !rowsMayBeLost)) {
      yield {
        problem: `${name} ${isHalfSnapshot ? 'was being taken during' : 'has been deleted since'} the dump`,
        remedy: 'leave it out',
        change: { removeTables: [table.id] },
      }
    } else if (table.state === 'creating') {
      const change = { tables: [{ ...table, state: 'offline' as const }] }
      yield { problem: `${name} was being created during the dump`, remedy: 'keep it offline', change }
    }
  }
  for (const [id, [first]] of byTable) {
    if (catalog.tables.has(id)) continue
    const name = `recovered_${id}`
    const entry = { id, name, namespaceId: DEFAULT_NAMESPACE_ID, timeType: first!.time.type, properties: {} }
    yield {
      problem: `The dump does not know the table with the id ${id}`,
      remedy: `keep it as ${name}, offline and without settings`,
      change: { tables: [{ ...entry, state: 'offline' }] },
    }
  }
}

/** The master would remove these as soon as it starts, although a deleted table may have come back since the dump. */
function* reprieve(catalog: Catalog, now: number): Generator<Correction> {
  const given = new Set<string>()
  for (const deleted of deletedTablesIn(catalog).reverse()) {
    const { kept: _, ...table } = deleted
    const name = catalog.qualifiedName(deleted)
    const hasHome = catalog.namespaces.has(table.namespaceId)
    const isFree = hasHome && !catalog.hasTableNamed(name) && !given.has(name)
    given.add(name)
    const entry = {
      ...table,
      ...(!isFree && { name: `recovered_${table.id}` }),
      ...(!hasHome && {
        namespaceId: DEFAULT_NAMESPACE_ID,
        properties: settingsCarriedTo(catalog, deleted, DEFAULT_NAMESPACE_ID),
      }),
      state: 'offline' as const,
    }
    yield {
      problem: `${name} was a deleted table during the dump, and may have been brought back since`,
      remedy: `keep it as ${catalog.qualifiedName(entry)}, offline`,
      change: { tables: [entry] },
    }
  }
  for (const entry of snapshotsIn(catalog)) {
    if (!hasExpired(catalog, entry, now)) continue
    const snapshot = { ...entry.snapshot, ttlMs: ageMsOf(entry.kept, now) + entry.snapshot.ttlMs! }
    yield {
      problem: `The snapshot ${snapshot.name} has expired, and has yet to be removed`,
      remedy: 'start its time to live again',
      change: { tables: [{ ...entry, snapshot }] },
    }
  }
}

/** Too large for one commit. The system record goes first and comes back last, so an interrupted run starts nothing. */
async function replaceContents(
  target: Coordinator,
  draft: Coordinator,
  last: ReadonlyArray<{ key: string; value: Buffer }>,
): Promise<void> {
  await target.commit({ deletes: [SYSTEM_KEY] })
  await requireStopped(target)
  for (const { key } of await target.list('')) await target.commit({ deletes: [key] })
  const entries = (await draft.list(CATALOG_PREFIX)).map(({ key, value }) => ({ key, value }))
  for (const put of entries) if (put.key !== SYSTEM_KEY) await target.commit({ puts: [put] })
  const puts = [...entries.filter(({ key }) => key === SYSTEM_KEY), ...last]
  const revision = await target.commit({ conditions: [{ key: SYSTEM_KEY, revision: 0 }], puts })
  assert(revision !== undefined, 'An instance was created during the restore. Run the restore again.')
}
