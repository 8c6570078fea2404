import { invalidArgument } from '../../base/errors.js'
import { systemClock } from '../../platform/system.js'
import { sleep } from '../../platform/time.js'
import type { Command } from '../command.js'
import { flag, SyntaxMismatch } from '../flags.js'
import { NO_PAGINATION, switchOf } from './shared-flags.js'

const ECHO = flag('-v --verbose', 'show each command before it runs')
const CLEAR = flag('-c --clear', 'forget them all')

const execFile: Command = {
  name: 'execfile',
  summary: 'run the commands in a file',
  parameters: ['<file>'],
  flags: [ECHO],
  run: ({ args, runFile }) => runFile(String(args.words[0]), args.has(ECHO)),
}

const history: Command = {
  name: 'history',
  summary: 'list the commands typed so far',
  flags: [CLEAR, NO_PAGINATION],
  run({ args, session, out }) {
    if (args.has(CLEAR)) return session.history.clear()
    const entries = session.history.lines.map((command, at) => ({ number: at + 1, command }))
    return out.results(
      entries.map(({ number, command }) => `${number}: ${command}`),
      entries,
    )
  },
}

const pause: Command = {
  name: 'sleep',
  summary: 'wait for some seconds',
  parameters: ['<seconds>'],
  run({ args, signal }) {
    const seconds = String(args.words[0])
    if (!/^(\d+\.?\d*|\.\d+)$/.test(seconds)) throw new SyntaxMismatch(`"${seconds}" is not a number of seconds`)
    return sleep(systemClock, Number(seconds) * 1000, signal)
  },
}

const debug: Command = {
  name: 'debug',
  summary: 'show how long commands take, and where errors arise',
  parameters: ['[on|off]'],
  async run(context) {
    const { session, out } = context
    const on = switchOf(context)
    if (on === undefined) await out.results([session.debug ? 'on' : 'off'], [{ debug: session.debug }])
    else session.debug = on
  },
}

const clear: Command = {
  name: 'clear',
  aliases: ['cls'],
  summary: 'clear the screen',
  run({ session: { console } }) {
    if (!console.screen) throw invalidArgument('Only the screen of an interactive shell can be cleared')
    return console.write('\x1b[2J\x1b[H')
  },
}

const exit: Command = {
  name: 'exit',
  aliases: ['quit', 'bye'],
  summary: 'leave the shell',
  run({ session }) {
    session.exiting = true
  },
}

export const SESSION_COMMANDS: readonly Command[] = [execFile, history, pause, debug, clear, exit]
