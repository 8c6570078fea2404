// What a compaction's thread and its server say to each other. The thread has no ports: the server does its I/O.
import type { Failure } from '../../base/codec.js'
import type { CompactionJob, CompactionOutput } from '../../metadata/compaction-job.js'

export interface ServerCalls {
  /** One at a time, so that copying them never holds the server's event loop for long. */
  memoryRun(position: number): Promise<{ bytes: Buffer; index: Int32Array; count: number }>
  read(path: string, offset: number, length: number): Promise<Buffer>
  write(bytes: Buffer): Promise<void>
  finish(): Promise<void>
}

export type ToThread =
  | { readonly type: 'job'; readonly job: Omit<CompactionJob, 'memory'>; readonly memoryRuns: number }
  | { readonly type: 'answer'; readonly call: number; readonly value?: unknown; readonly failure?: Failure }

export type FromThread =
  | { readonly type: 'call'; readonly call: number; readonly name: keyof ServerCalls; readonly args: unknown[] }
  | { readonly type: 'ended'; readonly output?: CompactionOutput; readonly failure?: Failure }

/** A Buffer arrives in another thread as a plain Uint8Array. */
export function reviveBuffers<T>(value: T): T {
  if (value instanceof Uint8Array) return Buffer.from(value.buffer, value.byteOffset, value.byteLength) as T
  if (Array.isArray(value)) return value.map(reviveBuffers) as T
  if (value === null || typeof value !== 'object' || ArrayBuffer.isView(value)) return value
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, reviveBuffers(each)])) as T
}
