// What a client, which cannot reach the coordinator, may ask any server about it.
import * as Schema from 'effect/Schema'
import { Properties, Token } from '../base/codec.js'
import { RowSpanShape, TableId } from '../metadata/extent.js'
import { TimeType } from '../metadata/tablet-record.js'
import { defineCall, Nothing } from './rpc.js'

const Found = Schema.Struct({ member: Schema.optional(Token) })

export const locateRoot = defineCall('locateRoot', Nothing, Found)
export const locateMaster = defineCall('locateMaster', Nothing, Found)

export const describeInstance = defineCall(
  'describeInstance',
  Nothing,
  Schema.Struct({ name: Schema.String, id: Schema.String }),
)

export const listTabletServers = defineCall(
  'listTabletServers',
  Nothing,
  Schema.Array(Schema.Struct({ id: Token, name: Token, stopping: Schema.Boolean })),
)

export const TableInfo = Schema.Struct({ id: TableId, name: Schema.String, online: Schema.Boolean, timeType: TimeType })
export type TableInfo = typeof TableInfo.Type

export const listTables = defineCall('listTables', Nothing, Schema.Array(TableInfo))

/** `wanted` is a tablet of the table that has no server, and that the caller waits for. */
export const describeTable = defineCall(
  'describeTable',
  Schema.Union([
    Schema.Struct({ name: Schema.String }),
    Schema.Struct({ id: TableId, wanted: Schema.optional(RowSpanShape) }),
  ]),
  TableInfo,
)

export const NamespaceInfo = Schema.Struct({ id: Schema.String, name: Schema.String })
export type NamespaceInfo = typeof NamespaceInfo.Type

export const listNamespaces = defineCall('listNamespaces', Nothing, Schema.Array(NamespaceInfo))

/** With neither field, the whole system. */
export const PropertyTarget = Schema.Struct({
  table: Schema.optional(Schema.String),
  namespace: Schema.optional(Schema.String),
  user: Schema.optional(Schema.String),
})
export type PropertyTarget = typeof PropertyTarget.Type

export const PropertyLayers = Schema.Struct({
  default: Properties,
  site: Properties,
  system: Properties,
  namespace: Properties,
  table: Properties,
  user: Schema.optional(Properties),
})
export type PropertyLayers = typeof PropertyLayers.Type

export const getProperties = defineCall('getProperties', PropertyTarget, PropertyLayers)
