// How a server tells the master which tablets it has loaded or unloaded. A hint only says which rows to read.
import * as Schema from 'effect/Schema'
import { jsonCodec, parseJson, Token } from '../base/codec.js'
import { chunksOf } from '../base/collections.js'
import { Extent, LEVELS } from '../metadata/extent.js'
import type { Broadcasts } from './broadcasts.js'
import { TABLETS_CHANGED_SUBJECT } from './subjects.js'

const TABLETS_PER_HINT = 1000

const TabletHint = Schema.Struct({
  level: Schema.Literals(LEVELS),
  assignment: Token,
  /** Instead, a caller waits for this tablet, which has no assignment. */
  wanted: Schema.optional(Extent),
})
export type TabletHint = typeof TabletHint.Type

const codec = jsonCodec(Schema.Array(TabletHint), 'A hint', 'INVALID_ARGUMENT')

export function sendTabletHints(broadcasts: Broadcasts, hints: readonly TabletHint[]): void {
  for (const chunk of chunksOf(hints, TABLETS_PER_HINT))
    broadcasts.send(TABLETS_CHANGED_SUBJECT, JSON.stringify(codec.encode(chunk)))
}

/** One that cannot be read counts as lost, which any hint can be. */
export function onTabletHints(broadcasts: Broadcasts, listener: (hints: readonly TabletHint[]) => void): Promise<void> {
  return broadcasts.listen(TABLETS_CHANGED_SUBJECT, (detail) => listener(readHints(detail)))
}

function readHints(detail: Buffer): readonly TabletHint[] {
  try {
    return codec.decode(parseJson('A hint', detail))
  } catch {
    return []
  }
}
