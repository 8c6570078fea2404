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

/** Each is the file of its name in ./commands, loaded only when it runs. */
const SUMMARIES: ReadonlyMap<string, string> = new Map([
  ['shell', 'Work with a store, interactively or from a script'],
  ['start', 'Run the store in a folder as a server'],
  ['load', 'Load a CSV, TSV or JSON file, or a dump, into a table'],
  ['dump', 'Write the cells of a table as JSON Lines or CSV'],
  ['rfile-info', 'Describe RFiles, or print their cells'],
  ['proxy', 'Serve clients in other languages over Thrift'],
  ['mini', 'Run a whole cluster on this machine'],
  ['init', "Create a cluster's instance"],
  ['master', 'Run a master'],
  ['tserver', 'Run a tablet server'],
  ['gc', 'Run the garbage collector'],
  ['tracer', 'Run a tracer, which stores and exports spans'],
  ['monitor', "Serve a cluster's status page"],
  ['nats-config', "Write NATS's users, and a settings file for each client"],
  ['doctor', "Check a cluster's services"],
  ['admin', 'Stop, check, back up and repair a store'],
])

function helpText(): string {
  const lines = ['Usage: moraine COMMAND [flags]', '', 'Commands:', ...definitionList([...SUMMARIES]), '']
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
  const isKnown = SUMMARIES.has(name)
  const invocation = isKnown ? `moraine ${name}` : 'moraine'
  try {
    if (!isKnown) throw new UsageError(`Unknown command "${name}".${didYouMean(name, SUMMARIES.keys())}`)
    const command: Command = await import(`./commands/${name}.js`)
    return await command.run(argv)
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
process.exitCode = await main(process.argv.slice(2))
