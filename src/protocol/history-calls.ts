// The calls and operations on snapshots and deleted tables.
import * as Schema from 'effect/Schema'
import { TableId } from '../metadata/extent.js'
import { defineContract } from './operations.js'
import { defineCall, Nothing } from './rpc.js'

const table = Schema.String
const name = Schema.String
const id = Schema.optional(Schema.String)

/** Only the master takes `scheduled` ones. */
export const createSnapshot = defineContract(
  'createSnapshot',
  Schema.Struct({ table, name, ttlMs: Schema.optional(Schema.Int), scheduled: Schema.optional(Schema.Boolean) }),
)

export const deleteSnapshot = defineContract('deleteSnapshot', Schema.Struct({ name, id }))

export const restoreSnapshot = defineContract('restoreSnapshot', Schema.Struct({ name, newTable: Schema.String }))

export const undeleteTable = defineContract(
  'undeleteTable',
  Schema.Struct({ table, id, newName: Schema.optional(Schema.String) }),
)

export const purgeTable = defineContract('purgeTable', Schema.Struct({ table, id }))

const Held = Schema.Struct({
  /** That of the hidden table, under which the metadata has its tablets. */
  id: TableId,
  table,
  at: Schema.Int,
  expiresAt: Schema.optional(Schema.Number),
  /** The caller may read its cells, and so ask for its size. */
  readable: Schema.Boolean,
})

/** Each list has what the caller may read or remove, oldest first. */
export const listHistory = defineCall(
  'listHistory',
  Nothing,
  Schema.Struct({
    snapshots: Schema.Array(Schema.Struct({ ...Held.fields, name, scheduled: Schema.Boolean })),
    deleted: Schema.Array(Held),
  }),
)
export type History = ReturnType<typeof listHistory.response.decode>

/** Fails unless the snapshot is one of that table. */
export const locateSnapshot = defineCall(
  'locateSnapshot',
  Schema.Struct({ table, name }),
  Schema.Struct({ id: TableId }),
)

/** Whether a tablet's flushes have found a full volume for `forMs`, the last in an attempt begun within `withinMs`. */
export const lacksRoom = defineCall(
  'lacksRoom',
  Schema.Struct({ forMs: Schema.Int, withinMs: Schema.Int }),
  Schema.Boolean,
)

export const wallClock = defineCall('wallClock', Nothing, Schema.Int)
