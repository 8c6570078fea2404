import { openClassicLevel } from './classic-level.js'
import { openMoraine } from './moraine.js'
import { runRocksDb } from './rocksdb.js'
import { type Rates, runWorkload, type Workload } from './workloads.js'

export const CONTENDERS: Record<string, (workload: Workload) => Rates | Promise<Rates>> = {
  Moraine: (workload) => runWorkload(workload, openMoraine),
  'classic-level': (workload) => runWorkload(workload, openClassicLevel),
  RocksDB: runRocksDb,
}
