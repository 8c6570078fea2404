// Pins keep files from the collector while a transaction copies references to them from one table's rows to another's.
//
// The invariant: a transaction writes a reference only to a file that it pinned, and that it then saw still named in a
// row of the source. A census reads the pins after it has scanned the rows. So for each such file, one of these holds:
//
// - The pin came before that reading. The census sees it, unless the transaction had ended before the census began. In
//   that case the new table was whole, and the scan found its rows.
// - The pin came after it. The source then named the file after the census, and a census keeps every file that was
//   listed before it and is still in use after it.
//
// A transaction never removes its own pins. It could begin and end within one scan, which might pass the new rows
// before they were written and reach the source's after a compaction. The collector removes them, once it has begun a
// census after the transaction's end. Two sweeps can overlap, so a census is void if another removed pins during it.
import * as Schema from 'effect/Schema'
import { recordCodec } from '../base/codec.js'
import { chunksOf } from '../base/collections.js'
import { MoraineError } from '../base/errors.js'
import { bound } from '../platform/bound.js'
import { randomId } from '../platform/ids.js'
import { COMMIT_OPERATIONS_MAX, type Condition, type Coordinator } from '../platform/ports.js'
import type { StepContext } from './operation.js'

const PINS_PREFIX = 'pins/held/'
/** Every removal of pins rewrites it. */
const REMOVAL_KEY = 'pins/removal'
const NAMES_PER_RECORD = bound('file names in a record of pins', 4096, 2)

const codec = recordCodec('A record of pinned files', 1, Schema.Array(Schema.String))

export interface PinRecord {
  readonly key: string
  readonly transactionId: string
  readonly fileNames: readonly string[]
}

/** The step's guard keeps a late copy from landing once the transaction has ended. */
export async function pinFiles(context: StepContext<unknown>, fileNames: readonly string[]): Promise<void> {
  const { ports, transaction, guard, scratch } = context
  const unpinned = [...new Set(fileNames)].filter((name) => !scratch.has(name))
  for (const names of chunksOf(unpinned, NAMES_PER_RECORD(ports))) {
    const put = { key: `${PINS_PREFIX}${transaction.id}/${randomId(ports.random)}`, value: codec.encode(names) }
    if ((await ports.coordinator.commit({ conditions: guard, puts: [put] })) === undefined)
      throw new MoraineError('FENCED', 'The transaction has gone on without this attempt')
    for (const name of names) scratch.add(name)
  }
}

export async function readPins(coordinator: Coordinator): Promise<PinRecord[]> {
  return (await coordinator.list(PINS_PREFIX)).map(({ key, value }) => ({
    key,
    transactionId: key.slice(PINS_PREFIX.length, key.lastIndexOf('/')),
    fileNames: codec.decode(value),
  }))
}

/** It changes whenever pins are removed. */
export async function lastPinRemoval(coordinator: Coordinator): Promise<number> {
  return (await coordinator.get(REMOVAL_KEY))?.revision ?? 0
}

export async function removePins(
  coordinator: Coordinator,
  keys: readonly string[],
  guard: readonly Condition[],
): Promise<void> {
  for (const deletes of chunksOf(keys, COMMIT_OPERATIONS_MAX - 8))
    await coordinator.commit({ conditions: guard, deletes, puts: [{ key: REMOVAL_KEY, value: codec.encode([]) }] })
}
