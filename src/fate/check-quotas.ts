// The quotas that table operations must keep to: tables, tablets and stored bytes.
import { sumOf } from '../base/collections.js'
import { counted } from '../base/counted.js'
import { MoraineError } from '../base/errors.js'
import type { Catalog, TableEntry } from '../metadata/catalog.js'
import { fileNameOf } from '../metadata/file-paths.js'
import type { SnapshotEntry } from '../metadata/history.js'
import { type Account, describeAccount, payerOf, Quotas } from '../metadata/quotas.js'
import { outOfSpace, SpaceMeter } from '../routing/space-meter.js'
import type { FateEnvironment, StepContext } from './operation.js'
import type { Lock } from './transaction.js'

/** Whose quotas a table counts towards. */
export type Payer = Pick<TableEntry, 'creator' | 'namespaceId'>

/** Operations that add tablets to one account take turns, so that two cannot both find the same room. */
export function quotaLocks(catalog: Catalog, payer: Payer): Lock[] {
  return Quotas.of(catalog)
    .paying(payer)
    .filter(({ limits }) => Number.isFinite(limits.tablets))
    .map(({ key }) => ({ name: `quota of ${key}`, exclusive: true }))
}

/** Call it within the edit of the catalog that adds the table. */
export function requireRoomForTable(catalog: Catalog, payer: Payer): void {
  const quotas = Quotas.of(catalog)
  for (const account of quotas.paying(payer)) {
    const { length } = quotas.tablesOf(account)
    if (length < account.limits.tables) continue
    throw new MoraineError(
      'QUOTA_EXCEEDED',
      `${describeAccount(account)} has ${counted(length, 'table')}, and its quota.tables.max is ${account.limits.tables}. ` +
        'Delete a table, or have an administrator raise the quota.',
    )
  }
}

/** How many more tablets fit, and the account that allows the fewest. Undefined if none has a limit. */
export async function roomForTablets(
  { catalog, metadata }: FateEnvironment,
  payer: Payer,
): Promise<{ readonly account: Account; readonly left: number } | undefined> {
  const quotas = Quotas.of(catalog.current)
  let tightest: { account: Account; left: number } | undefined
  for (const account of quotas.paying(payer)) {
    let left = account.limits.tablets
    if (!Number.isFinite(left)) continue
    for (const { id } of quotas.tablesOf(account)) left -= (await metadata.readTable(id)).length
    if (!tightest || left < tightest.left) tightest = { account, left }
  }
  return tightest
}

/** Call it before any of the tablets is written, under `quotaLocks`. */
export async function requireRoomForTablets(context: FateEnvironment, payer: Payer, added: number): Promise<void> {
  const room = added > 0 ? await roomForTablets(context, payer) : undefined
  if (!room || added <= room.left) return
  const { account, left } = room
  throw new MoraineError(
    'QUOTA_EXCEEDED',
    `${describeAccount(account)} has ${counted(account.limits.tablets - left, 'tablet')}, this would add ${added}, and its quota.tablets.max is ` +
      `${account.limits.tablets}. Merge tablets or delete a table, or have an administrator raise the quota.`,
  )
}

export async function requireRoomForBytes(context: FateEnvironment, payer: Payer, addedBytes: number): Promise<void> {
  const { catalog, ports, rpc, metadata } = context
  const quotas = Quotas.of(catalog.current)
  for (const account of quotas.paying(payer)) {
    if (addedBytes === 0 || !Number.isFinite(account.limits.storage)) continue
    const tables = quotas.tablesOf(account)
    const usedBytes = (await new SpaceMeter(ports, rpc, metadata).measure(tables))(tables).bytes
    if (usedBytes + addedBytes > account.limits.storage) throw outOfSpace(account, usedBytes, addedBytes)
  }
}

/** For a table that the transaction is about to make, of tablets with these files. */
export async function requireRoomForCopy(
  context: StepContext<unknown>,
  namespaceId: string,
  readTablets: () => Promise<ReadonlyArray<{ readonly files: ReadonlyArray<{ readonly bytes: number }> }>>,
): Promise<void> {
  const payer = { creator: context.transaction.userId, namespaceId }
  if (Quotas.of(context.catalog.current).paying(payer).length === 0) return
  const tablets = await readTablets()
  await requireRoomForTablets(context, payer, tablets.length)
  await requireRoomForBytes(
    context,
    payer,
    sumOf(tablets, ({ files }) => sumOf(files, ({ bytes }) => bytes)),
  )
}

/** How many of the hidden tables, from the first, it takes to reach one of the account's quotas. Shared files count once. */
export async function filledQuota(
  { metadata }: FateEnvironment,
  { limits }: Account,
  tables: readonly TableEntry[],
): Promise<{ readonly count: number; readonly quota: string } | undefined> {
  const sizes = new Map<string, number>()
  let tablets = 0
  for (const [at, { id }] of tables.entries()) {
    const count = at + 1
    if (count >= limits.tables) return { count, quota: 'quota.tables.max' }
    if (!Number.isFinite(Math.min(limits.tablets, limits.storage))) continue
    const records = await metadata.readTable(id)
    tablets += records.length
    if (tablets >= limits.tablets) return { count, quota: 'quota.tablets.max' }
    for (const { path, sizeBytes } of records.flatMap(({ files }) => files)) sizes.set(fileNameOf(path), sizeBytes)
    if (sumOf(sizes.values(), (bytes) => bytes) >= limits.storage) return { count, quota: 'quota.storage.max' }
  }
  return undefined
}

/** Snapshots never stop an account's writes. So that they still have a bound, they get the same quotas again. */
export async function requireRoomForSnapshot(
  context: FateEnvironment,
  payer: Payer,
  snapshots: readonly SnapshotEntry[],
): Promise<void> {
  const quotas = Quotas.of(context.catalog.current)
  for (const account of quotas.paying(payer)) {
    const own = snapshots.filter((each) => quotas.paying(payerOf(each)).includes(account))
    const filled = await filledQuota(context, account, own)
    if (!filled) continue
    throw new MoraineError(
      'QUOTA_EXCEEDED',
      `${describeAccount(account)} has ${counted(own.length, 'snapshot')}, which fill its ${filled.quota}. ` +
        'Delete a snapshot, or have an administrator raise the quota.',
    )
  }
}
