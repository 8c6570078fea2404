// Bulk import, export and import: what clients submit, and what the master asks of tablet servers.
import * as Schema from 'effect/Schema'
import { Bytes, Failure, Token } from '../base/codec.js'
import { Progress } from './control-calls.js'
import { defineContract } from './operations.js'
import { defineCall } from './rpc.js'
import { Guard } from './shapes.js'

const table = Schema.String
const directory = Schema.String

export const importDirectory = defineContract(
  'importDirectory',
  Schema.Struct({ table, directory, failures: Schema.optional(directory), setTime: Schema.Boolean }),
)

export const exportTable = defineContract('exportTable', Schema.Struct({ table, directory, copyFiles: Schema.Boolean }))

export const importTable = defineContract('importTable', Schema.Struct({ table, directory }))

/** A verified file in the instance's own directory. */
export const BulkFile = Schema.Struct({
  path: Schema.String,
  sizeBytes: Schema.Int,
  firstRow: Bytes,
  lastRow: Bytes,
  /** Estimates: for the whole file once verified, and for one tablet's share in a request. */
  bytes: Schema.Int,
  cells: Schema.Int,
})
export type BulkFile = typeof BulkFile.Type

/** A file without cells has neither `contents` nor a `failure`. */
const Verdict = Schema.Struct({
  done: Schema.Boolean,
  contents: Schema.optional(Schema.Struct({ cells: Schema.Int, firstRow: Bytes, lastRow: Bytes })),
  failure: Schema.optional(Failure),
})
export type Verdict = typeof Verdict.Type

/** Has a tablet server read a staged file through. Ask again until it is done. */
export const verifyImport = defineCall(
  'verifyImport',
  Schema.Struct({ path: Schema.String, sizeBytes: Schema.Int }),
  Verdict,
)

/** The files are oldest first. Each tablet takes those that overlap it, once for each ticket. */
export const ImportRequest = Schema.Struct({
  ticket: Schema.Int,
  files: Schema.Array(BulkFile),
  setTime: Schema.Boolean,
  guard: Guard,
})
export type ImportRequest = typeof ImportRequest.Type

export const importFiles = defineCall(
  'importFiles',
  Schema.Struct({ assignments: Schema.Array(Token), ...ImportRequest.fields }),
  Progress,
)
