// The master's calls for backups. The command reaches the backup's place itself, and moves the bytes through these.
import * as Schema from 'effect/Schema'
import { Properties, Token } from '../base/codec.js'
import { NamespaceEntry, SystemEntry, TableEntry } from '../metadata/catalog.js'
import { UserEntry } from '../metadata/users.js'
import { defineContract } from './operations.js'
import { defineCall, Nothing } from './rpc.js'

/** The most bytes of a file in one request or reply. */
export const PIECE_BYTES_MAX: number = 2 * 1024 * 1024

/** All of it, with the hashes of passwords. `site` has only the table settings, and `now` is the master's wall clock. */
export const readCatalog = defineCall(
  'readCatalog',
  Nothing,
  Schema.Struct({
    system: SystemEntry,
    namespaces: Schema.Array(NamespaceEntry),
    tables: Schema.Array(TableEntry),
    users: Schema.Array(UserEntry),
    site: Properties,
    volumes: Schema.Array(Schema.String),
    now: Schema.Int,
  }),
)

/** The reply's part has those bytes of a user table's file. */
export const readTableFile = defineCall(
  'readTableFile',
  Schema.Struct({ path: Schema.String, offset: Schema.Int, length: Schema.Int }),
  Nothing,
  { costly: true },
)

/** A backup that began at that time is complete. */
export const noteBackup = defineCall('noteBackup', Schema.Struct({ startedAt: Schema.Int }), Nothing)

/** It waits for its files and its plan. It may replace the tables that it names, and no others. */
export const restoreBackup = defineContract('restoreBackup', Schema.Struct({ replace: Schema.Array(Schema.String) }))

/**
 * The request's part is the next piece of a file for the restore `id`. The client picks `upload` anew for each try at a
 * file, and starts again after OUTCOME_UNKNOWN. The reply says where the file is kept.
 */
export const sendRestoreFile = defineCall(
  'sendRestoreFile',
  Schema.Struct({
    id: Token,
    upload: Token,
    kind: Schema.Literals(['cells', 'unapplied', 'plan']),
    offset: Schema.Int,
    isLast: Schema.Boolean,
  }),
  Schema.Struct({ path: Schema.String }),
  { costly: true },
)

/** Says that the client is still there and, once all files are sent, which of them is the plan. */
export const continueRestore = defineCall(
  'continueRestore',
  Schema.Struct({ id: Token, plan: Schema.optional(Schema.String) }),
  Nothing,
)
