export type { Properties } from './base/codec.js'
export { type ErrorCode, MoraineError } from './base/errors.js'
export type { ExportOptions, ImportDirectoryOptions } from './client/bulk.js'
export type { ChangeFeed } from './client/changes/change-feed.js'
export type { Change, ChangeOptions, RangeChange, RowChange } from './client/changes/change-options.js'
export {
  ConditionalMutation,
  type ConditionalMutationJson,
  type ConditionOptions,
} from './client/conditional-mutation.js'
export {
  type ConditionalResult,
  ConditionalWriteError,
  type ConditionalWriter,
  type ConditionalWriterOptions,
} from './client/conditional-writer.js'
export { type ConnectOptions, connect } from './client/connect.js'
export type { CallOptions } from './client/connection.js'
export type { ConstraintOptions, Constraints } from './client/constraints.js'
export type { Database } from './client/database.js'
export type { DeleteRowOptions, IncrementOptions } from './client/direct-writes.js'
export type { DiskUsage } from './client/disk-usage.js'
export type { Fate, TransactionInfo } from './client/fate.js'
export type { GetCellOptions, GetOptions } from './client/get.js'
export type { InputSplit, InputSplitOptions, SplitScanOptions } from './client/input-splits.js'
export * as iterators from './client/iterator-builders/index.js'
export type { AttachedIterator, IteratorOptions, Iterators } from './client/iterators.js'
export type { MaxRowOptions } from './client/max-row.js'
export { MultiWriteError, type MultiWriter } from './client/multi-writer.js'
export type { CreateNamespaceOptions, NamespaceInfo, Namespaces } from './client/namespaces.js'
export type { NarrowedDatabase } from './client/narrowed-database.js'
export { type OpenOptions, open } from './client/open.js'
export type { Page, PageOptions } from './client/page.js'
export type {
  NamespacePermission,
  Permission,
  SystemPermission,
  TablePermission,
  UserPermissions,
} from './client/permissions.js'
export type { OperationOptions } from './client/run-operation.js'
export type { Sampler } from './client/samplers.js'
export * as samplers from './client/samplers.js'
export type { Scan } from './client/scan.js'
export type { BatchScanOptions, Column, ScanOptions } from './client/scan-options.js'
export type { ActiveCompaction, ActiveScan, ActivityOptions, ServerInfo, Servers } from './client/servers.js'
export type { PropertyLayers, Settings, SettingsOptions } from './client/settings.js'
export type { CreateSnapshotOptions, ListSnapshotsOptions, SnapshotInfo, Snapshots } from './client/snapshots.js'
export type {
  CloneOptions,
  CompactOptions,
  CreateTableOptions,
  DeleteTableOptions,
  DiskUsageOptions,
  MergeBySizeOptions,
  PurgeOptions,
  RowSpanOptions,
  TimeType,
  UndeleteOptions,
} from './client/table-options.js'
export type { MergeRun } from './client/table-sizes.js'
export type { DeletedTableInfo, TableInfo, Tables } from './client/tables.js'
export type { TabletInfo } from './client/tablet-list.js'
export type { ActiveSpan, TraceOptions, Tracing } from './client/tracing.js'
export type { Users } from './client/users.js'
export type { View, ViewGetOptions, ViewPageOptions, ViewRowOptions, ViewScan, ViewScanOptions } from './client/view.js'
export type { ViewColumn, ViewInput, ViewKey, ViewRow, ViewSchema } from './client/view-layout.js'
export { type ConstraintViolation, type RejectedMutation, WriteError } from './client/write-error.js'
export type { Writer } from './client/writer.js'
export type { WriterOptions } from './client/writer-options.js'
export type { ConstraintSetting } from './config/constraint-properties.js'
export type { BytesLike } from './data/bytes.js'
export type { Cell, CellJson } from './data/cell.js'
export * as codecs from './data/codecs.js'
export { Key, type KeyDepth, type KeyJson, type KeyParts } from './data/key.js'
export * as lexicoders from './data/lexicoders/index.js'
export { type CellOptions, type ColumnUpdate, Mutation, type MutationJson } from './data/mutation.js'
export { Range, type RangeBounds } from './data/range.js'
export type { Count } from './data/row-counts.js'
export type { RowSpan } from './data/row-span.js'
export { Visibility } from './data/visibility.js'
export type { IteratorScope, IteratorSetting } from './iterators/iterator.js'
export type { LogLevel } from './platform/ports.js'
export type { SpanRecord } from './platform/span.js'
export { RangePartitioner } from './transfer/range-partitioner.js'
export { type RFileOptions, RFileWriter, readRFile } from './transfer/rfile.js'
