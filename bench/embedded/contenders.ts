import { openClassicLevel } from './classic-level.js'
import { openMoraine, SMALL_BLOCKS } from './moraine.js'
import { runRocksDb } from './rocksdb.js'
import { type Rates, runWorkload, type Workload } from './workloads.js'

export const CONTENDERS: Record<string, (workload: Workload) => Rates | Promise<Rates>> = {
  Moraine: (workload) => runWorkload(workload, (directory) => openMoraine(directory, SMALL_BLOCKS)),
  'Moraine, default blocks': (workload) => runWorkload(workload, openMoraine),
  RocksDB: runRocksDb,
  'classic-level': (workload) => runWorkload(workload, openClassicLevel),
}
