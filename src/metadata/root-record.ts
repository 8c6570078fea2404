import { recordCodec } from '../base/codec.js'
import { MoraineError } from '../base/errors.js'
import type { Coordinator } from '../platform/ports.js'
import { TabletRecord } from './tablet-record.js'

const ROOT_KEY = 'root-tablet'
const codec = recordCodec("The root tablet's record", 2, TabletRecord)

export function rootEntry(record: TabletRecord): { key: string; value: Buffer } {
  return { key: ROOT_KEY, value: codec.encode(record) }
}

/** `revision` is the coordinator's, for a conditional write. */
export async function readRoot(
  coordinator: Coordinator,
): Promise<{ record: TabletRecord; key: string; revision: number }> {
  const entry = await coordinator.get(ROOT_KEY)
  if (!entry) throw new MoraineError('CORRUPT', 'The coordinator has no record of the root tablet')
  return { record: codec.decode(entry.value), key: ROOT_KEY, revision: entry.revision }
}
