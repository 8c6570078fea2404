// The operations that a client can submit to FATE, and their arguments.

import * as Schema from 'effect/Schema'
import { Bytes, type JsonCodec, jsonCodec, Properties } from '../base/codec.js'
import { RowSpanShape } from '../metadata/extent.js'
import { TimeType } from '../metadata/tablet-record.js'
import type { OperationRules } from '../security/operation-rules.js'
import type { Inspected } from '../security/rule.js'
import { PropertyTarget } from './directory-calls.js'
import { IteratorShape } from './shapes.js'

export interface OperationContract<Arguments> {
  readonly name: string
  readonly arguments: JsonCodec<Arguments>
}

export type ArgumentsOf<Contract> = Contract extends OperationContract<infer Arguments> ? Arguments : never

/** The name must have a rule in OPERATION_RULES, and the arguments must hold what that rule looks at. */
export function defineContract<Name extends keyof OperationRules, Arguments extends Inspected<OperationRules[Name]>>(
  name: Name,
  schema: Schema.Codec<Arguments, unknown>,
): OperationContract<Arguments> {
  return { name, arguments: jsonCodec(schema, `The ${name} request`, 'INVALID_ARGUMENT') }
}

/** A transaction's arguments are stored in one coordinator record. Clients send more splits in several. */
export const SPLIT_BYTES_PER_OPERATION: number = 256 * 1024
export const SPLIT_ROW_BYTES_MAX: number = 10 * 1024
/** A server asks for this many at a time. */
export const AUTOMATIC_SPLITS_MAX = 16
/** For a tablet that has outgrown its threshold, and whose rows all begin with the same 10 KiB. */
export const AUTOMATIC_SPLIT_ROW_BYTES_MAX: number = 64 * 1024

const table = Schema.String
/** How many more split points the client will send in further operations. */
const splitsToCome = Schema.optional(Schema.Int)

export const createTable = defineContract(
  'createTable',
  Schema.Struct({ table, timeType: TimeType, properties: Properties, splits: Schema.Array(Bytes), splitsToCome }),
)

export const deleteTable = defineContract(
  'deleteTable',
  Schema.Struct({ table, purge: Schema.optional(Schema.Boolean) }),
)

export const addSplits = defineContract(
  'addSplits',
  Schema.Struct({ table, splits: Schema.Array(Bytes), splitsToCome, automatic: Schema.optional(Schema.Boolean) }),
)

export const flushTable = defineContract('flushTable', Schema.Struct({ table, span: RowSpanShape }))

export const compactTable = defineContract(
  'compactTable',
  Schema.Struct({ table, span: RowSpanShape, flush: Schema.Boolean, iterators: Schema.Array(IteratorShape) }),
)

/** All the changes take effect together. */
export const changeProperties = defineContract(
  'changeProperties',
  Schema.Struct({ target: PropertyTarget, set: Properties, remove: Schema.Array(Schema.String) }),
)

export const renameTable = defineContract('renameTable', Schema.Struct({ table, newName: Schema.String }))

export const setTableOnline = defineContract('setTableOnline', Schema.Struct({ table, online: Schema.Boolean }))

export const cloneTable = defineContract(
  'cloneTable',
  Schema.Struct({
    table,
    newName: Schema.String,
    flush: Schema.Boolean,
    set: Properties,
    exclude: Schema.Array(Schema.String),
  }),
)

export const mergeTablets = defineContract('mergeTablets', Schema.Struct({ table, span: RowSpanShape }))

export const deleteRows = defineContract('deleteRows', Schema.Struct({ table, span: RowSpanShape }))

export const cancelCompactions = defineContract('cancelCompactions', Schema.Struct({ table }))

const scopes = Schema.Array(Schema.Literals(['scan', 'minc', 'majc']))

export const attachIterator = defineContract(
  'attachIterator',
  Schema.Struct({ target: PropertyTarget, iterator: IteratorShape, scopes }),
)

export const removeIterator = defineContract(
  'removeIterator',
  Schema.Struct({ target: PropertyTarget, name: Schema.String, scopes }),
)

/** The master picks the number, so that two clients cannot take the same one. */
export const addConstraint = defineContract(
  'addConstraint',
  Schema.Struct({ target: PropertyTarget, className: Schema.String }),
)

export const setLocalityGroups = defineContract(
  'setLocalityGroups',
  Schema.Struct({
    target: PropertyTarget,
    groups: Schema.Array(Schema.Struct({ name: Schema.String, families: Schema.Array(Bytes) })),
  }),
)

const namespace = Schema.String

export const createNamespace = defineContract('createNamespace', Schema.Struct({ namespace, properties: Properties }))

export const renameNamespace = defineContract('renameNamespace', Schema.Struct({ namespace, newName: Schema.String }))

export const deleteNamespace = defineContract('deleteNamespace', Schema.Struct({ namespace }))
