import { invalidArgument } from '../base/errors.js'
import * as contracts from '../protocol/bulk.js'
import type { Connection } from './connection.js'
import { type OperationOptions, runOperation } from './run-operation.js'

export interface ImportDirectoryOptions extends OperationOptions {
  /** An empty directory, to which bad files are moved. Without it, one bad file fails the whole import. */
  readonly failures?: string | undefined
  /** Gives all the cells one timestamp from their tablet, in place of those in the files. */
  readonly setTime?: boolean | undefined
}

export interface ExportOptions extends OperationOptions {
  /** Also copies the table's files into the directory. An embedded store always does. */
  readonly copyFiles?: boolean | undefined
}

function checked({ ports }: Connection, directory: string): string {
  if (directory === '') throw invalidArgument('A directory needs a name')
  return /^\w+:\/\//.test(directory) ? directory : (ports.resolvePath?.(directory) ?? directory)
}

export async function importDirectory(
  connection: Connection,
  table: string,
  directory: string,
  options: ImportDirectoryOptions = {},
): Promise<void> {
  const { failures, setTime = false } = options
  const args = {
    table,
    directory: checked(connection, directory),
    failures: failures && checked(connection, failures),
    setTime,
  }
  await runOperation(connection, contracts.importDirectory, args, options)
}

export async function exportTable(
  connection: Connection,
  table: string,
  directory: string,
  options: ExportOptions = {},
): Promise<void> {
  const args = { table, directory: checked(connection, directory), copyFiles: options.copyFiles ?? false }
  await runOperation(connection, contracts.exportTable, args, options)
}

export async function importTable(
  connection: Connection,
  table: string,
  directory: string,
  options?: OperationOptions,
): Promise<void> {
  await runOperation(connection, contracts.importTable, { table, directory: checked(connection, directory) }, options)
}
