import { invalidArgument } from '../../base/errors.js'
import type { Command } from '../command.js'
import { flag } from '../flags.js'
import { TABLE, tableOf } from './shared-flags.js'

const COPY_FILES = flag('-c --copy-files', "copy the table's files into the directory too")

const importDirectory: Command = {
  name: 'importdirectory',
  summary: 'move the RFiles of a directory into a table; "true" gives their cells the time of the import',
  parameters: ['<directory>', '<failureDirectory>', '[true|false]'],
  flags: [TABLE],
  async run(context) {
    const { args, db, signal } = context
    const [directory = '', failures, setTime = 'false'] = args.words.map(String)
    if (!/^(true|false)$/i.test(setTime)) throw invalidArgument(`Expected true or false, not "${setTime}"`)
    await db.tables.importDirectory(tableOf(context), directory, { failures, setTime: /^t/i.test(setTime), signal })
  },
}

const exportTable: Command = {
  name: 'exporttable',
  summary: 'write what is needed to copy an offline table to another instance',
  parameters: ['<directory>'],
  flags: [TABLE, COPY_FILES],
  async run(context) {
    const { args, db, signal } = context
    await db.tables.export(tableOf(context), String(args.words[0]), { copyFiles: args.has(COPY_FILES), signal })
  },
}

const importTable: Command = {
  name: 'importtable',
  summary: 'create a table from an export, moving its files',
  parameters: ['<name>', '<directory>'],
  run: ({ args, db, signal }) => db.tables.import(String(args.words[0]), String(args.words[1]), { signal }),
}

export const BULK_COMMANDS: readonly Command[] = [importDirectory, exportTable, importTable]
