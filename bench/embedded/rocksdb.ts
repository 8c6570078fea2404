import { spawnSync } from 'node:child_process'
import { KEY_BYTES } from '../data.js'
import { BATCH_CELLS, MEMORY_BYTES, type Rates, type Workload } from './contender.js'

/** `fillrandom` draws keys with repeats, so its table ends up with about 63% of the cells. The rates are db_bench's own. */
export function runRocksDb({ directory, cells, valueBytes, order, reads }: Workload): Rates {
  const fill = order === 'random' ? 'fillrandom' : 'fillseq'
  const shared = [
    `--db=${directory}`,
    `--num=${cells}`,
    `--key_size=${KEY_BYTES}`,
    `--value_size=${valueBytes}`,
    `--cache_size=${2 * MEMORY_BYTES}`,
  ]
  const written = dbBench([
    ...shared,
    `--benchmarks=${fill},compact`,
    `--batch_size=${BATCH_CELLS}`,
    '--sync=1',
    `--write_buffer_size=${MEMORY_BYTES}`,
  ])
  const scanned = dbBench([...shared, '--benchmarks=readseq', '--use_existing_db=1'])
  const read = dbBench([...shared, '--benchmarks=readrandom', '--use_existing_db=1', `--reads=${reads}`])
  return { ingest: rate(written, fill), scan: rate(scanned, 'readseq'), 'single reads': rate(read, 'readrandom') }
}

function dbBench(flags: readonly string[]): string {
  const { error, status, stdout, stderr } = spawnSync('db_bench', flags, { encoding: 'utf8', maxBuffer: 2 ** 26 })
  if (error) throw new Error(`db_bench did not start. It is in Debian's package rocksdb-tools. ${error.message}`)
  if (status !== 0) throw new Error(`db_bench failed: ${stderr.slice(-500)}`)
  return stdout
}

function rate(output: string, benchmark: string): number {
  const found = new RegExp(`^${benchmark}\\s*:.* (\\d+) ops/sec`, 'm').exec(output)
  if (!found) throw new Error(`db_bench printed no rate for ${benchmark}`)
  return Number(found[1])
}
