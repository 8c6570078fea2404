#!/usr/bin/env node
import { ignore } from '../base/async.js'
import { messageOf } from '../base/errors.js'
import { didYouMean } from '../base/suggest.js'
import { definitionList, safeText } from '../base/terminal-text.js'
import { moraineVersion } from '../base/version.js'
import { UsageError } from './arguments.js'

interface Command {
  run(argv: readonly string[]): Promise<number>
}

/** Each is loaded only when it runs. */
const COMMANDS: ReadonlyArray<readonly [name: string, summary: string, load: () => Promise<Command>]> = [
  ['shell', 'Work with a store, interactively or from a script', () => import('./commands/shell.js')],
  ['start', 'Run the store in a folder as a server', () => import('./commands/start.js')],
  ['load', 'Load a CSV, TSV or JSON file, or a dump, into a table', () => import('./commands/load.js')],
  ['dump', 'Write the cells of a table as JSON Lines or CSV', () => import('./commands/dump.js')],
  ['changes', "Write a table's changes as JSON Lines, or follow them", () => import('./commands/changes.js')],
  ['backup', 'Back a running store up, or list, verify and prune backups', () => import('./commands/backup.js')],
  ['restore', 'Bring a backup, or some of its tables, into a store', () => import('./commands/restore.js')],
  ['rfile-info', 'Describe RFiles, or print their cells', () => import('./commands/rfile-info.js')],
  ['proxy', 'Serve clients in other languages over Thrift', () => import('./commands/proxy.js')],
  ['mini', 'Run a whole cluster on this machine', () => import('./commands/mini.js')],
  ['init', "Create a cluster's instance", () => import('./commands/init.js')],
  ['master', 'Run a master', () => import('./commands/master.js')],
  ['tserver', 'Run a tablet server', () => import('./commands/tserver.js')],
  ['gc', 'Run the garbage collector', () => import('./commands/gc.js')],
  ['tracer', 'Run a tracer, which stores and exports spans', () => import('./commands/tracer.js')],
  ['monitor', "Serve a cluster's status page", () => import('./commands/monitor.js')],
  ['nats-config', "Write NATS's users, and a settings file for each client", () => import('./commands/nats-config.js')],
  ['doctor', "Check a cluster's services", () => import('./commands/doctor.js')],
  ['admin', 'Stop, check and repair a store', () => import('./commands/admin.js')],
]

function helpText(): string {
  const summaries = definitionList(COMMANDS.map(([name, summary]) => [name, summary]))
  const lines = ['Usage: moraine COMMAND [flags]', '', 'Commands:', ...summaries, '']
  return `${lines.join('\n')}\nRun "moraine COMMAND --help" for a command's flags, or "moraine --version".\n`
}

async function main([name, ...argv]: readonly string[]): Promise<number> {
  if (name === 'help' && argv[0] !== undefined) return main([argv[0], '--help'])
  if (name === undefined || ['help', '--help', '-h', '-?'].includes(name)) {
    process.stdout.write(helpText())
    return 0
  }
  if (name === '--version' || name === 'version') {
    process.stdout.write(`${moraineVersion()}\n`)
    return 0
  }
  const [, , load] = COMMANDS.find(([known]) => known === name) ?? []
  const invocation = load ? `moraine ${name}` : 'moraine'
  try {
    const names = COMMANDS.map(([known]) => known)
    if (!load) throw new UsageError(`Unknown command "${name}".${didYouMean(name, names)}`)
    return await (await load()).run(argv)
  } catch (error) {
    const hint = error instanceof UsageError ? `\nRun "${invocation} --help" for usage.` : ''
    process.stderr.write(safeText(`${invocation}: ${messageOf(error)}${hint}\n`))
    return 1
  }
}

process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  // A reader such as `head` has seen enough. Whatever was acknowledged is already durable.
  if (error.code === 'EPIPE') process.exit()
  process.stderr.write(`moraine: Cannot write the output: ${error.message}\n`)
  process.exit(1)
})
// There is nowhere left to report it, and the exit status still tells of a failure.
process.stderr.on('error', ignore)
// A command that has run out of work without ending has not succeeded.
process.on('beforeExit', () => {
  process.exitCode ??= 1
})
void main(process.argv.slice(2)).then((status) => {
  process.exitCode = status
})
