import * as Schema from 'effect/Schema'
import { Token } from '../base/codec.js'
import { ChangeHistory } from './change-history.js'
import { Extent, RowSpanShape } from './extent.js'
import { NO_WRITERS, SavedWriters } from './saved-writers.js'

/** A tablet's share of a file. Several tablets may refer to one file, and after a merge one tablet may do so twice. */
export const FileReference = Schema.Struct({
  path: Schema.String,
  sizeBytes: Schema.Int,
  /** The rows of the file that count. Any others belong to other tablets, or have been deleted. */
  span: RowSpanShape,
  /** Unique within the tablet, and higher for newer data. */
  order: Schema.Int,
  /** Estimates for the rows in `span`. */
  bytes: Schema.Int,
  cells: Schema.Int,
  /** For a bulk file with server-assigned time: the timestamp of all its cells. */
  time: Schema.optional(Schema.Int),
})
export type FileReference = typeof FileReference.Type

/** It lets a restore find the root tablet's entries in the logs, when the coordinator that named them is lost. */
export const ROOT_ASSIGNMENT_PREFIX = 'root-'

const Location = Schema.Struct({
  server: Token,
  /** New for each time that the tablet is given to a server. It also tags the tablet's entries in that server's log. */
  assignment: Token,
  hosted: Schema.Boolean,
  /** How many updates the owner has made. It tells the owner whether an update with a lost reply went through. */
  commits: Schema.Int,
})

/** The tablet's files cover its entries in `log` up to and including `position`. */
export const Checkpoint = Schema.Struct({ log: Token, assignment: Token, position: Schema.Int })
export type Checkpoint = typeof Checkpoint.Type

export const TimeType = Schema.Literals(['millis', 'logical'])
export type TimeType = typeof TimeType.Type

/** All that is stored about a tablet. */
export const TabletRecord = Schema.Struct({
  extent: Extent,
  /** New for every update, which names the revision that it replaces. */
  revision: Schema.String,
  /** The last timestamp given out, as of the files. */
  time: Schema.Struct({ type: TimeType, last: Schema.Int }),
  /** Oldest first. */
  files: Schema.Array(FileReference),
  /** The logs to replay, oldest first. */
  logs: Schema.Array(Checkpoint),
  writers: SavedWriters,
  location: Schema.optional(Location),
  /** The name of the server that last hosted it. */
  lastServer: Schema.optional(Token),
  /** The FATE transaction that is reshaping the tablet. It stays unhosted meanwhile. */
  operation: Schema.optional(Token),
  /** The sequence number of the last requested compaction that it finished. */
  compacted: Schema.Int,
  /** The sequence number of the last bulk import whose files it took. */
  imported: Schema.optional(Schema.Int),
  /** As of the files. */
  changes: Schema.optional(ChangeHistory),
})
export type TabletRecord = typeof TabletRecord.Type

export function emptyTablet(extent: Extent, timeType: TimeType): TabletRecord {
  return {
    extent,
    revision: '0',
    time: { type: timeType, last: 0 },
    files: [],
    logs: [],
    writers: NO_WRITERS,
    compacted: 0,
  }
}

/** No server has it, and its files hold all its cells. */
export function isAtRest(record: TabletRecord): boolean {
  return record.location === undefined && record.logs.length === 0
}
