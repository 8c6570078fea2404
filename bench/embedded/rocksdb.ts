// The same workloads through db_bench, which times itself.
import { spawnSync } from 'node:child_process'
import { KEY_BYTES } from '../data.js'
import { BATCH_CELLS, type Rates, SECONDS, type Workload } from './workloads.js'

interface Result {
  readonly rate: number
  readonly operations: number
  readonly found: number | undefined
}

export function runRocksDb({ directory, cells, valueBytes }: Workload): Rates {
  const shared = { db: directory, num: cells, key_size: KEY_BYTES, value_size: valueBytes }
  const reading = { ...shared, use_existing_db: 1 }
  // `fillrandom` would repeat some keys and leave others out.
  const load = dbBench('filluniquerandom', { ...shared, batch_size: BATCH_CELLS, sync: 1 })
  const get = dbBench('readrandom', { ...reading, duration: SECONDS })
  if (get.found !== get.operations) throw new Error(`RocksDB found ${get.found} of ${get.operations} rows`)
  const scan = dbBench('readseq', reading)
  if (scan.operations !== cells) throw new Error(`RocksDB's scan saw ${scan.operations} of ${cells} cells`)
  return { load: load.rate, get: get.rate, scan: scan.rate }
}

function dbBench(timed: string, flags: object): Result {
  const args = Object.entries({ ...flags, benchmarks: timed }).map(([name, value]) => `--${name}=${value}`)
  const { error, status, stdout, stderr } = spawnSync('db_bench', args, { encoding: 'utf8', maxBuffer: 2 ** 26 })
  if (error) throw new Error(`db_bench did not start. It is in Debian's package rocksdb-tools. ${error.message}`)
  if (status !== 0) throw new Error(`db_bench failed: ${stderr.slice(-500)}`)
  const line = new RegExp(`^${timed}\\s*:.* (\\d+) ops/sec .* (\\d+) operations;(?:.*\\((\\d+) of \\d+ found\\))?`, 'm')
  const [, rate, operations, found] = line.exec(stdout) ?? []
  if (!rate) throw new Error(`db_bench printed no rate for ${timed}`)
  return { rate: Number(rate), operations: Number(operations), found: found === undefined ? undefined : Number(found) }
}
