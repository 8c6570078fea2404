import * as Schema from 'effect/Schema'
import { PropertyTarget } from './directory-calls.js'
import { defineCall } from './rpc.js'

/** The kind of plug-in that a class is, or would be if it were not built in. None if the server cannot load it. */
export const classKind = defineCall(
  'classKind',
  Schema.Struct({ target: PropertyTarget, className: Schema.String }),
  Schema.Struct({ kind: Schema.optional(Schema.String) }),
)
