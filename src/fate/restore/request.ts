// What a restore is asked to bring, as both its client and the master check it.
import * as Schema from 'effect/Schema'
import { BackupContents } from '../../metadata/backup-contents.js'

export const RestoreRequest = Schema.Struct({
  contents: BackupContents,
  /** Otherwise it brings only the tables, and those of their namespaces that the store lacks. */
  everything: Schema.Boolean,
  overwrite: Schema.Boolean,
  /** The name that the one table has in the backup, if it was given a new one. */
  renamedFrom: Schema.optional(Schema.String),
})
export type RestoreRequest = typeof RestoreRequest.Type
