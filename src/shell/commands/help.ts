import { invalidArgument, type MoraineError } from '../../base/errors.js'
import { didYouMean } from '../../base/suggest.js'
import { moraineVersion } from '../../base/version.js'
import { type Command, commandsByName } from '../command.js'
import { flag } from '../flags.js'
import { banner, usage, wrappedList } from '../usage.js'
import { NO_PAGINATION } from './shared-flags.js'

const NO_WRAP = flag('-nw --no-wrap', 'do not wrap long lines')
const VERBOSE = flag('-v --verbose', 'show the state of the shell too')

export function unknownCommand(name: string, commands: ReadonlyMap<string, Command>): MoraineError {
  const hint = didYouMean(name, commands.keys())
  // Scripts match Accumulo's wording, with its slip.
  return invalidArgument(
    `Unknown command "${name}".  Enter "help" for a list possible commands.${hint && `\n${hint.trim()}`}`,
  )
}

const help: Command = {
  name: 'help',
  aliases: ['?'],
  summary: 'list the commands, or explain some',
  parameters: ['[command]...'],
  flags: [NO_WRAP, NO_PAGINATION],
  async run({ args, session, out }) {
    const columns = args.has(NO_WRAP) ? Number.POSITIVE_INFINITY : session.console.columns
    const byName = commandsByName(session.families)
    for (const name of args.words.map(String)) {
      const command = byName.get(name)
      if (!command) throw unknownCommand(name, byName)
      await out.results([...usage(name, command, columns), ''], [command])
    }
    if (args.words.length > 0) return
    for (const { title, commands } of session.families) {
      const entries = commands.map(
        ({ name, aliases = [], summary }) => [[name, ...aliases].join(', '), summary] as const,
      )
      await out.results([`${title}:`, ...wrappedList(entries, columns), ''], commands)
    }
    await out.results(['Enter "help COMMAND" for its arguments and options.'], [])
  },
}

const about: Command = {
  name: 'about',
  aliases: ['info'],
  summary: 'show the version and the instance',
  flags: [VERBOSE],
  run({ args, db, session, out }) {
    const { instance, debug } = session
    const state = [`- Current user: ${db.user}`, `- Debug: ${debug ? 'on' : 'off'}`, '- ']
    const record = { version: moraineVersion(), instance, user: db.user, debug }
    return out.results([...banner(session), ...(args.has(VERBOSE) ? state : [])], [record])
  },
}

export const HELP_COMMANDS: readonly Command[] = [help, about]
