import { invalidArgument } from '../../base/errors.js'
import type { Operation } from '../operation.js'
import { addConstraint } from './add-constraint.js'
import { addSplits } from './add-splits.js'
import { cancelCompactions } from './cancel-compactions.js'
import { attachIterator, removeIterator } from './change-iterators.js'
import { changePermission } from './change-permission.js'
import { changeProperties } from './change-properties.js'
import { cloneTable } from './clone-table.js'
import { compactTable } from './compact-table.js'
import { createTable } from './create-table.js'
import { deleteRows } from './delete-rows.js'
import { deleteTable, purgeTable, undeleteTable } from './delete-table.js'
import { exportTable } from './export-table.js'
import { flushTable } from './flush-table.js'
import { importDirectory } from './import-directory.js'
import { importTable } from './import-table.js'
import { mergeTablets } from './merge-tablets.js'
import { createNamespace, deleteNamespace, renameNamespace } from './namespaces.js'
import { renameTable } from './rename-table.js'
import { restoreBackup } from './restore-backup.js'
import { setLocalityGroups } from './set-locality-groups.js'
import { setTableOnline } from './set-table-online.js'
import { createSnapshot, deleteSnapshot, restoreSnapshot } from './snapshots.js'
import { changePassword, createUser, dropUser, setAuthorizations } from './users.js'

/** A stored transaction names its step by number, so the order of an operation's steps is part of the stored format. */
const OPERATIONS: ReadonlyArray<Operation<unknown>> = [
  addConstraint,
  addSplits,
  attachIterator,
  cancelCompactions,
  changePassword,
  changePermission,
  changeProperties,
  cloneTable,
  compactTable,
  createNamespace,
  createSnapshot,
  createTable,
  createUser,
  deleteNamespace,
  deleteRows,
  deleteSnapshot,
  deleteTable,
  dropUser,
  exportTable,
  flushTable,
  importDirectory,
  importTable,
  mergeTablets,
  purgeTable,
  removeIterator,
  renameNamespace,
  renameTable,
  restoreBackup,
  restoreSnapshot,
  setAuthorizations,
  setLocalityGroups,
  setTableOnline,
  undeleteTable,
]

export function operationNamed(name: string): Operation<unknown> {
  const operation = OPERATIONS.find(({ contract }) => contract.name === name)
  if (!operation) throw invalidArgument(`There is no operation ${JSON.stringify(name.slice(0, 64))}`)
  return operation
}

export function revokes(name: string): boolean {
  return OPERATIONS.some((operation) => operation.revokes && operation.contract.name === name)
}
