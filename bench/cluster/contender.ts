// What both clusters are asked to do. moraine.ts and ../accumulo/BenchWork.java are twins: change them together.
import type { Shape } from '../data.js'

/** It has TABLETS tablets of equal size. */
export interface Table extends Shape {
  readonly name: string
  /** Whether its data blocks go to the cache. */
  readonly cached: boolean
}

export type Order = 'random' | 'sequential'

export interface Reading {
  /** Sequential readers each have a stretch of the table to themselves. */
  readonly order: Order
  /** Rows in one call. */
  readonly atOnce: number
  /** Calls in flight. */
  readonly readers: number
  readonly seconds: number
}

export interface Latencies {
  readonly readsMs: readonly number[]
  readonly writesMs: readonly number[]
}

/** Each side takes its own times, in its client. Every call fails if it reads anything but what was written. */
export interface Contender extends AsyncDisposable {
  /** Gives the seconds from nothing to a new table that has been written and read. */
  start(): Promise<number>
  pids(): Promise<{ readonly client: number; readonly servers: readonly number[] }>
  /** Returns once every server has its share of the tablets. */
  create(table: Table): Promise<void>
  /** Writes every cell through one writer. Gives cells a second. */
  write(table: Table, order: Order): Promise<number>
  /** Flushes, and leaves one file in each tablet. */
  compact(table: Table): Promise<void>
  /** One scan in key order. Gives cells a second. */
  scan(table: Table): Promise<number>
  /** Gives rows a second. */
  read(table: Table, reading: Reading): Promise<number>
  /** One reader and one writer of single rows, while the table is compacted over and over. */
  whileCompacting(table: Table, seconds: number): Promise<Latencies>
  /** Loads a table for YCSB, and runs each of its mixes for some seconds. */
  ycsb(records: number, seconds: number): Promise<Record<string, number>>
  /** Kills the root tablet's server. Gives the seconds until every tablet has taken a write, and starts it again. */
  failOver(table: Table): Promise<number>
}

export const TABLET_SERVERS = 2
export const TABLETS = 4
/** Between two of the calls whose latency is measured. */
export const PAUSE_MS = 2

/** Both sides know these names. The values are Moraine's defaults. */
export const SHARED_SETTINGS = {
  'tserver.memory.maps.max': '256M',
  'tserver.cache.data.size': '128M',
  'tserver.cache.index.size': '64M',
} as const
