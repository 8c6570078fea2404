import { runClassicLevel } from './classic-level.js'
import type { Rates, Workload } from './contender.js'
import { runMoraine } from './moraine.js'
import { runRocksDb } from './rocksdb.js'

const CONTENDERS: Record<string, (workload: Workload) => Rates | Promise<Rates>> = {
  'Moraine (snappy)': (workload) => runMoraine(workload, 'snappy'),
  'Moraine (gz)': (workload) => runMoraine(workload, 'gz'),
  RocksDB: runRocksDb,
  'classic-level': runClassicLevel,
}

const [name = '', workload = ''] = process.argv.slice(2)
console.log(JSON.stringify(await CONTENDERS[name]!(JSON.parse(workload))))
