// What a compaction thread and its server say to each other. The thread has no ports: the server does its I/O.
import type { Failure } from '../../base/codec.js'
import type { CompactionJob, CompactionOutput } from '../../tablet/compaction-job.js'
import type { PlainBatch, RunOutline } from './run-slices.js'

export interface ServerCalls {
  memoryCells(run: number, start: number, end: number): Promise<PlainBatch>
  read(path: string, offset: number, length: number): Promise<Buffer>
  write(bytes: Buffer): Promise<void>
  finish(): Promise<void>
}

export type ThreadJob = CompactionJob<RunOutline>

export type ToThread =
  | { readonly type: 'start'; readonly id: number; readonly job: ThreadJob }
  | { readonly type: 'cancel'; readonly id: number }
  | { readonly type: 'answer'; readonly call: number; readonly value?: unknown; readonly failure?: Failure }

export interface ServerCall {
  readonly type: 'call'
  /** Of the job that calls. */
  readonly id: number
  readonly call: number
  readonly name: keyof ServerCalls
  readonly args: unknown[]
}

export type FromThread =
  | ServerCall
  | { readonly type: 'ended'; readonly id: number; readonly output?: CompactionOutput; readonly failure?: Failure }

/** A Buffer arrives in another thread as a plain Uint8Array. */
export function reviveBuffers<T>(value: T): T {
  if (value instanceof Uint8Array) return Buffer.from(value.buffer, value.byteOffset, value.byteLength) as T
  if (Array.isArray(value)) return value.map(reviveBuffers) as T
  if (value === null || typeof value !== 'object' || ArrayBuffer.isView(value)) return value
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, reviveBuffers(each)])) as T
}
