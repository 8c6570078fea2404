import { loseAccess } from './access.js'
import { backUpAndRestore } from './backup.js'
import { exportAndImport, importDirectory } from './bulk.js'
import { outlastFeed, readFeed } from './changes.js'
import { changeConstraints, changeIterators, setLocalityGroups } from './configure.js'
import { count } from './count.js'
import * as faults from './faults.js'
import { outlastJump, purgeTable, snapshot, undeleteTable } from './history.js'
import { inspect } from './inspect.js'
import { batchScan, get } from './look-up.js'
import type { Operation } from './operation.js'
import { limitRates, meetQuotas } from './quotas.js'
import {
  cancelCompactions,
  clone,
  deleteRows,
  endTransaction,
  keepCopy,
  merge,
  mergeMetadata,
  writeThroughMerge,
} from './reshape.js'
import { deleteCells, deleteRow, increment } from './row-changes.js'
import { orderedScan, scan } from './scan.js'
import { setAuthorizations, setProperty } from './settings.js'
import { smallReads } from './small-reads.js'
import { addSplits, splitMetadata } from './splits.js'
import { ageOff, badCell, junkRow, stall } from './spoil.js'
import { createTable, deleteTable } from './tables.js'
import { trace } from './trace.js'
import { transfer } from './transfer.js'
import { compact, flush, stopServer } from './upkeep.js'
import { write } from './write.js'

/** Each runs in a client. */
export const CLIENT_OPERATIONS: ReadonlyArray<Operation<unknown>> = [
  write,
  increment,
  deleteRow,
  deleteCells,
  scan,
  orderedScan,
  count,
  get,
  smallReads,
  batchScan,
  transfer,
  createTable,
  deleteTable,
  addSplits,
  splitMetadata,
  flush,
  compact,
  stopServer,
  setAuthorizations,
  setProperty,
  loseAccess,
  limitRates,
  meetQuotas,
  merge,
  writeThroughMerge,
  mergeMetadata,
  deleteRows,
  clone,
  keepCopy,
  snapshot,
  undeleteTable,
  purgeTable,
  outlastJump,
  readFeed,
  outlastFeed,
  cancelCompactions,
  endTransaction,
  importDirectory,
  exportAndImport,
  backUpAndRestore,
  setLocalityGroups,
  changeIterators,
  changeConstraints,
  inspect,
  trace,
  badCell,
  stall,
  junkRow,
  ageOff,
]

/** Each acts on the world at once. */
export const FAULTS: ReadonlyArray<Operation<unknown>> = Object.values(faults).sort((a, b) =>
  a.name < b.name ? -1 : 1,
)
