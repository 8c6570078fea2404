import { MoraineError } from '../base/errors.js'
import { listMembers } from '../metadata/members.js'
import type { FateEnvironment } from './operation.js'

/** Fewer tablets are added without counting those there are, which would cost a large table more than the split. */
const COUNTED_FROM = 100

/**
 * Each tablet takes its server's memory and time, even when empty. `toCome` are the split points that the caller will send
 * in further operations, so that a call that is far too large changes nothing. Some of those may be in place already.
 */
export async function requireFewEnoughTablets(
  { catalog, metadata, ports }: FateEnvironment,
  { tableId, added, toCome = 0 }: { tableId?: string; added: number; toCome: number | undefined },
): Promise<void> {
  const perServer = catalog.current.configuration.get('master.table.tablets.max')
  const present =
    tableId && added >= Math.min(COUNTED_FROM, perServer / 10) ? (await metadata.readTable(tableId)).length : 1
  const total = added + Math.max(present, toCome)
  if (total <= perServer) return
  const servers = Math.max(1, (await listMembers(ports.coordinator, 'tserver')).length)
  if (total <= perServer * servers) return
  throw new MoraineError(
    'TOO_LARGE',
    `These splits would give the table at least ${total} tablets, and master.table.tablets.max allows ${perServer} for each ` +
      `tablet server, so ${perServer * servers} in all. Use fewer: tablets split by themselves as they grow.`,
  )
}
