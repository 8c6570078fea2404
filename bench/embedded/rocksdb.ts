// The same workloads through db_bench, which times itself.
import { spawnSync } from 'node:child_process'
import { KEY_BYTES } from '../data.js'
import {
  BATCH_CELLS,
  CACHE_BYTES,
  HOT_SHARE,
  MEMTABLE_BYTES,
  type Rates,
  READ_SECONDS,
  type Workload,
} from './workloads.js'

interface Result {
  readonly rate: number
  readonly operations: number
  readonly found: number | undefined
}

export function runRocksDb({ kind, directory, cells, valueBytes }: Workload): Rates {
  const shared = { db: directory, num: cells, key_size: KEY_BYTES, value_size: valueBytes, cache_size: CACHE_BYTES }
  const writing = { ...shared, batch_size: BATCH_CELLS, sync: 1, write_buffer_size: MEMTABLE_BYTES }
  const reading = { ...shared, use_existing_db: 1 }
  const lookUp = (benchmarks: string, flags: object = {}): number => {
    const { rate, operations, found } = dbBench(benchmarks, 'readrandom', {
      ...reading,
      duration: READ_SECONDS,
      ...flags,
    })
    if (found !== operations) throw new Error(`RocksDB found ${found} of ${operations} rows`)
    return rate
  }

  const randomWrites = dbBench('fillrandom', 'fillrandom', writing).rate
  // fillrandom repeats keys, so the table that is read is made anew, with every key.
  const sequentialWrites = dbBench('fillseq,compact', 'fillseq', writing).rate
  const scan = dbBench('readseq', 'readseq', reading)
  if (scan.operations !== cells) throw new Error(`RocksDB's scan saw ${scan.operations} of ${cells} cells`)
  const rates = { 'random writes': randomWrites, scan: scan.rate, 'random reads': lookUp('readrandom') }
  if (kind === 'small') return rates
  const fromMemory = lookUp('readseq,readrandom', { num: cells * HOT_SHARE })
  return { ...rates, 'reads from memory': fromMemory, 'sequential writes': sequentialWrites }
}

function dbBench(benchmarks: string, timed: string, flags: object): Result {
  const args = Object.entries({ ...flags, benchmarks }).map(([name, value]) => `--${name}=${value}`)
  const { error, status, stdout, stderr } = spawnSync('db_bench', args, { encoding: 'utf8', maxBuffer: 2 ** 26 })
  if (error) throw new Error(`db_bench did not start. It is in Debian's package rocksdb-tools. ${error.message}`)
  if (status !== 0) throw new Error(`db_bench failed: ${stderr.slice(-500)}`)
  const line = new RegExp(`^${timed}\\s*:.* (\\d+) ops/sec .* (\\d+) operations;(?:.*\\((\\d+) of \\d+ found\\))?`, 'm')
  const [, rate, operations, found] = line.exec(stdout) ?? []
  if (!rate) throw new Error(`db_bench printed no rate for ${timed}`)
  return { rate: Number(rate), operations: Number(operations), found: found === undefined ? undefined : Number(found) }
}
