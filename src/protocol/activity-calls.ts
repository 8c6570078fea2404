// What a tablet server tells of its current work.
import * as Schema from 'effect/Schema'
import { Bytes, Token } from '../base/codec.js'
import { Extent } from '../metadata/extent.js'
import { defineCall, Nothing } from './rpc.js'
import { ColumnShape, IteratorShape } from './shapes.js'

const Work = { table: Schema.String, tablet: Extent, ageMs: Schema.Int, iterators: Schema.Array(IteratorShape) }

export const ScanActivity = Schema.Struct({
  ...Work,
  id: Token,
  user: Schema.String,
  /** Since its client last had a page. */
  idleMs: Schema.Int,
  /** False while it waits for its client. */
  running: Schema.Boolean,
  ranges: Schema.Int,
  columns: Schema.Array(ColumnShape),
  authorizations: Schema.Array(Bytes),
})
export type ScanActivity = typeof ScanActivity.Type

export const CompactionActivity = Schema.Struct({
  ...Work,
  type: Schema.Literals(['minor', 'merge', 'major', 'full']),
  reason: Schema.Literals(['user', 'system']),
  /** How many it has to read. For files it is an estimate. */
  cells: Schema.Int,
  inputs: Schema.Array(Schema.String),
  output: Schema.String,
})
export type CompactionActivity = typeof CompactionActivity.Type

export const listScans = defineCall('listScans', Nothing, Schema.Array(ScanActivity))
export const listCompactions = defineCall('listCompactions', Nothing, Schema.Array(CompactionActivity))
/** Why one of the table's tablets cannot be loaded or unloaded here, if that needs an operator. */
export const tableObstacle = defineCall(
  'tableObstacle',
  Schema.Struct({ table: Schema.String }),
  Schema.Struct({ obstacle: Schema.optional(Schema.String) }),
)
export const ping = defineCall('ping', Nothing, Nothing)
