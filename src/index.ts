export { type ErrorCode, MoraineError } from './base/errors.js'
export type { ExportOptions, ImportDirectoryOptions } from './client/bulk.js'
export { ConditionalMutation, type ConditionOptions } from './client/conditional-mutation.js'
export {
  type ConditionalResult,
  ConditionalWriteError,
  type ConditionalWriter,
  type ConditionalWriterOptions,
} from './client/conditional-writer.js'
export { type ConnectOptions, connect } from './client/connect.js'
export type { CallOptions } from './client/connection.js'
export type { Database } from './client/database.js'
export type { GetOptions } from './client/get.js'
export type { InputSplit } from './client/input-splits.js'
export * as iterators from './client/iterator-builders/index.js'
export type { AttachedIterator, IteratorOptions } from './client/iterators.js'
export { MultiWriteError, type MultiWriter } from './client/multi-writer.js'
export type { CreateNamespaceOptions } from './client/namespaces.js'
export { type OpenOptions, open } from './client/open.js'
export type { OperationOptions } from './client/run-operation.js'
export type { Sampler } from './client/samplers.js'
export * as samplers from './client/samplers.js'
export type { Scan } from './client/scan.js'
export type { BatchScanOptions, Column, ScanOptions } from './client/scan-options.js'
export type { ActiveCompaction, ActiveScan } from './client/servers.js'
export type {
  CloneOptions,
  CompactOptions,
  CreateTableOptions,
  MergeBySizeOptions,
  RowSpanOptions,
} from './client/table-options.js'
export type { DiskUsage } from './client/table-sizes.js'
export type { ActiveSpan, TraceOptions } from './client/tracing.js'
export { WriteError } from './client/write-error.js'
export type { Writer } from './client/writer.js'
export type { WriterOptions } from './client/writer-options.js'
export type { BytesLike } from './data/bytes.js'
export type { Cell } from './data/cell.js'
export { Key } from './data/key.js'
export * as lexicoders from './data/lexicoders/index.js'
export { type CellOptions, Mutation } from './data/mutation.js'
export { Range } from './data/range.js'
export { Visibility } from './data/visibility.js'
export type { IteratorSetting } from './iterators/iterator.js'
export type { NamespacePermission, Permission, SystemPermission, TablePermission } from './metadata/users.js'
export type { SpanRecord } from './platform/span.js'
export type { TransactionInfo } from './protocol/fate-calls.js'
export type { UserPermissions } from './protocol/user-calls.js'
export { RangePartitioner } from './transfer/range-partitioner.js'
export { type RFileOptions, RFileWriter, readRFile } from './transfer/rfile.js'
