import type { Operation } from '../operation.js'
import { addSplits } from './add-splits.js'
import { changeProperties } from './change-properties.js'
import { compactTable } from './compact-table.js'
import { createTable } from './create-table.js'
import { deleteTable } from './delete-table.js'
import { exportTable } from './export-table.js'
import { flushTable } from './flush-table.js'
import { importDirectory } from './import-directory.js'
import { importTable } from './import-table.js'
import { setAuthorizations } from './set-authorizations.js'

/** A stored transaction names its step by number, so the order of an operation's steps is part of the stored format. */
export const OPERATIONS: ReadonlyArray<Operation<unknown>> = [
  addSplits,
  changeProperties,
  compactTable,
  createTable,
  deleteTable,
  exportTable,
  flushTable,
  importDirectory,
  importTable,
  setAuthorizations,
]
