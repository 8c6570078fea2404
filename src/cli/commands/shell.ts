import { homedir } from 'node:os'
import { join } from 'node:path'
import type { Console } from '../../shell/console.js'
import type { Shell } from '../../shell/shell.js'
import { type FlagSpecs, type FlagValues, parseCommandLine, UsageError } from '../arguments.js'
import { openDatabase, readPassword, STORE_FLAGS } from '../store-options.js'

const STATUS_MAX = 255
const MINUTE_MS = 60_000
const ZOOKEEPER_FLAG = /^(-z[ih]?|--zooKeeper\w+|--hdfsZooInstance)$/
const TOKEN_FLAG = /^(-tc|--tokenClass|-l|--tokenProperty)$/

const FLAGS = {
  ...STORE_FLAGS,
  password: { ...STORE_FLAGS.password, help: 'A password, pass:TEXT, env:VARIABLE, file:PATH, or stdin to be asked' },
  'execute-command': { type: 'string', short: 'e', value: 'TEXT', help: 'Run these commands, one a line, and exit' },
  'execute-file': { type: 'string', short: 'f', value: 'FILE', help: 'Run the commands in a file, and exit' },
  'execute-file-verbose': { type: 'string', aliases: ['-fv'], value: 'FILE', help: 'The same, showing each command' },
  json: { type: 'boolean', help: 'Print results as one JSON object a line' },
  debug: { type: 'boolean', help: 'Start with "debug on"' },
  'disable-tab-completion': { type: 'boolean', help: 'Let the Tab key type a tab' },
  'auth-timeout': {
    type: 'string',
    value: 'MINUTES',
    help: 'Ask for the password again after this long idle (default: 60)',
  },
  'disable-auth-timeout': { type: 'boolean', help: 'Never ask for it again' },
} as const satisfies FlagSpecs

type Options = FlagValues<typeof FLAGS>

export async function run(argv: readonly string[]): Promise<number> {
  const legacy = argv.find((word) => ZOOKEEPER_FLAG.test(word))
  if (legacy) throw new UsageError(`Moraine has no ZooKeeper. Instead of ${legacy}, give --config-file FILE.`)
  const token = argv.find((word) => TOKEN_FLAG.test(word))
  if (token) throw new UsageError(`Moraine has no token classes. Instead of ${token}, give the credential with -p.`)
  const parsed = parseCommandLine(argv, {
    usage: 'shell [flags]',
    description: 'Works with a store, interactively or from a script. Inside, "help" lists the commands.',
    flags: FLAGS,
    examples: ['moraine shell --data ./moraine-data', "moraine shell -e 'scan -t people' --json"],
  })
  if (!parsed) return 0
  const options = parsed.values
  const console = await openConsole(options)
  try {
    return await runShell(console, { ...options, password: await passwordOf(console, options) })
  } finally {
    console.close()
  }
}

async function passwordOf(console: Console, options: Options): Promise<string | undefined> {
  const { password, user = 'root', 'config-file': configFile } = options
  const isOwner = configFile === undefined && user === 'root'
  if (password === undefined ? isOwner : password !== 'stdin') return password
  const answer = await console.readLine({ prompt: 'Password: ', hidden: true })
  if (!answer) throw new UsageError('The input ended before a password was given.')
  return `pass:${answer}`
}

function authTimeoutOf({ 'auth-timeout': minutes = '60', 'disable-auth-timeout': never }: Options): number | undefined {
  if (!/^\d+(\.\d+)?$/.test(minutes))
    throw new UsageError(`--auth-timeout must be a number of minutes, not "${minutes}".`)
  return never ? undefined : Number(minutes) * MINUTE_MS
}

async function runShell(console: Console, options: Options): Promise<number> {
  const { user = 'root', fake } = options
  const hostsStore = options['config-file'] === undefined
  const authTimeoutMs = authTimeoutOf(options)
  const db = await openDatabase(hostsStore ? { ...options, user: 'root' } : options)
  try {
    const { Shell } = await import('../../shell/shell.js')
    const shell = await Shell.start({
      db,
      hostsStore,
      fake,
      authTimeoutMs,
      console,
      json: options.json,
      debug: options.debug,
      historyPath: join(homedir(), '.moraine', 'shell_history.txt'),
    })
    if (fake || user !== db.user) await shell.logIn(user, (await readPassword(options.password)) ?? '')
    await runCommands(shell, options)
    // A person has seen each error already.
    return console.screen ? 0 : Math.min(shell.failures, STATUS_MAX)
  } finally {
    // First, so that Ctrl-C can end a slow close.
    console.close()
    await db.close()
  }
}

async function openConsole(options: Options): Promise<Console> {
  const { stdin: input, stdout: output, stderr: errors } = process
  if (!input.isTTY) {
    const { StreamConsole } = await import('../../shell/console.js')
    return new StreamConsole({ input, output, errors, prompts: options.json ? errors : output })
  }
  const script = options['execute-file'] ?? options['execute-file-verbose'] ?? options['execute-command']
  const { TerminalConsole } = await import('../../shell/terminal.js')
  const prompts = output.isTTY ? output : errors
  return new TerminalConsole({ input, output, errors, prompts }, script === undefined && output.isTTY === true)
}

async function runCommands(shell: Shell, options: Options): Promise<void> {
  const { 'execute-file': file, 'execute-file-verbose': verboseFile, 'execute-command': text } = options
  if (file !== undefined) return shell.runFile(file, false)
  if (verboseFile === undefined && text !== undefined) return shell.runText(text)
  await shell.showBanner()
  if (verboseFile !== undefined) return shell.runFile(verboseFile, true)
  return shell.runInput({ completion: !options['disable-tab-completion'] })
}
