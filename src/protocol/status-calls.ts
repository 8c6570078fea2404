// What every process tells the monitor of itself. No answer costs any I/O.
import * as Schema from 'effect/Schema'
import { Token } from '../base/codec.js'
import { Extent, TableId } from '../metadata/extent.js'
import { defineCall, Nothing } from './rpc.js'

const Warning = Schema.Struct({
  level: Schema.String,
  message: Schema.String,
  fields: Schema.Record(Schema.String, Schema.String),
  count: Schema.Int,
  lastAt: Schema.Number,
})

/** One server's share of a table. */
const TableLoad = Schema.Struct({
  tableId: TableId,
  tablets: Schema.Int,
  files: Schema.Int,
  fileBytes: Schema.Int,
  fileCells: Schema.Int,
  memoryCells: Schema.Int,
  memoryBytes: Schema.optional(Schema.Number),
  /** Absent without a change feed. There is a lag only if somebody has just read it. */
  changes: Schema.optional(Schema.Struct({ bytes: Schema.Number, lagMs: Schema.optional(Schema.Number) })),
  /** Since its tablets were loaded. */
  cellsWritten: Schema.Int,
})

const ServerLoad = Schema.Struct({
  tables: Schema.Array(TableLoad),
  memoryBytes: Schema.Number,
  memoryBytesMax: Schema.Number,
  stalledMs: Schema.Number,
  scans: Schema.Int,
  flushes: Schema.Int,
  compactions: Schema.Int,
  queued: Schema.Int,
  /** What each user and namespace that has a quota has used. All but `scans` are totals. */
  accounts: Schema.optional(
    Schema.Record(
      Schema.String,
      Schema.Struct({ requests: Schema.Number, bytes: Schema.Number, slowed: Schema.Number, scans: Schema.Int }),
    ),
  ),
  /** The first few tablets that need an operator. */
  troubled: Schema.Array(Schema.Struct({ extent: Extent, problem: Schema.String })),
})
export type ServerLoad = typeof ServerLoad.Type

const CollectorRound = Schema.Struct({
  startedAt: Schema.Number,
  durationMs: Schema.Number,
  files: Schema.Int,
  logs: Schema.Int,
  error: Schema.optional(Schema.String),
})
export type CollectorRound = typeof CollectorRound.Type

const ProcessStatus = Schema.Struct({
  version: Schema.String,
  /** By its own clock. */
  now: Schema.Number,
  uptimeMs: Schema.Number,
  counters: Schema.Record(Schema.String, Schema.Number),
  /** The count in each bucket. */
  histograms: Schema.Record(Schema.String, Schema.Array(Schema.Number)),
  /** How many it has ever logged. The list comes only if the caller knew of another number. */
  warningCount: Schema.Int,
  warnings: Schema.optional(Schema.Array(Warning)),
  load: Schema.optional(ServerLoad),
  collector: Schema.optional(Schema.Struct({ working: Schema.Boolean, rounds: Schema.Array(CollectorRound) })),
})
export type ProcessStatus = typeof ProcessStatus.Type

export const processStatus = defineCall('processStatus', Schema.Struct({ warningCount: Schema.Int }), ProcessStatus)

/** The table's tablets that have cells in memory, by assignment. */
export const tabletMemory = defineCall(
  'tabletMemory',
  Schema.Struct({ tableId: TableId }),
  Schema.Array(Schema.Struct({ assignment: Token, cells: Schema.Int })),
)

export interface ActorNode {
  readonly name: string
  readonly state: string
  readonly problem?: string | undefined
  readonly children: readonly ActorNode[]
}

const ActorNode: Schema.Codec<ActorNode> = Schema.Struct({
  name: Schema.String,
  state: Schema.String,
  problem: Schema.optional(Schema.String),
  children: Schema.Array(Schema.suspend((): Schema.Codec<ActorNode> => ActorNode)),
})

export const actorTree = defineCall('actorTree', Nothing, ActorNode)
