import { MoraineError } from '../base/errors.js'
import { listMembers } from '../metadata/members.js'
import { bound } from '../platform/bound.js'
import type { FateEnvironment } from './operation.js'

const TABLETS_PER_SERVER_MAX = bound('tablets of one table for each server', 20_000, 20)
/** Fewer tablets are added without counting those there are, which would cost a large table more than the split. */
const COUNTED_FROM = 100

/**
 * Each tablet takes its server's memory and time, even when empty. `toCome` are the split points that the caller will send
 * in further operations, so that a call that is far too large changes nothing. Some of those may be in place already.
 */
export async function requireFewEnoughTablets(
  { metadata, ports }: FateEnvironment,
  { tableId, added, toCome = 0 }: { tableId?: string; added: number; toCome: number | undefined },
): Promise<void> {
  const perServer = TABLETS_PER_SERVER_MAX(ports)
  const present =
    tableId && added >= Math.min(COUNTED_FROM, perServer / 10) ? (await metadata.readTable(tableId)).length : 1
  const total = added + Math.max(present, toCome)
  if (total <= perServer) return
  const servers = Math.max(1, (await listMembers(ports.coordinator, 'tserver')).length)
  if (total <= perServer * servers) return
  throw new MoraineError(
    'TOO_LARGE',
    `These splits would give the table at least ${total} tablets, and the limit is ${perServer} for each ` +
      `tablet server, so ${perServer * servers} in all. Use fewer: tablets split by themselves as they grow.`,
  )
}
