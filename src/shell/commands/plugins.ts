// Constraints, formatters and interpreters: classes that are named in a table's properties.

import { count } from '../../config/value-types.js'
import { formatterNamed, interpreterNamed } from '../cell-format.js'
import type { Command } from '../command.js'
import { type Flag, flag, SyntaxMismatch } from '../flags.js'
import { NAMESPACE, TABLE, tableOf, targetOf } from './shared-flags.js'

const ADD = flag('-a --add', 'add these classes')
const DELETE = flag('-d --delete', 'remove the constraints with these numbers')
const LIST = flag('-l --list', 'show what is set')
const REMOVE = flag('-r --remove', 'go back to the default')

const constraint: Command = {
  name: 'constraint',
  summary: 'add, remove or list the constraints of a table or namespace',
  parameters: ['[class or number]...'],
  flags: [TABLE, NAMESPACE, ADD, DELETE, LIST],
  exclusive: [
    [TABLE, NAMESPACE],
    [ADD, DELETE, LIST],
  ],
  required: [[ADD, DELETE, LIST]],
  async run(context) {
    const { args, db, out, signal } = context
    const options = { ...targetOf(context), signal }
    const place = 'table' in options ? `table ${options.table}` : `namespace ${options.namespace}`
    const words = args.words.map(String)
    if (args.has(LIST)) {
      const listed = (await db.constraints.list(options)).sort((a, b) => (a.className < b.className ? -1 : 1))
      await out.results(
        listed.map(({ className, number }) => `${className}=${number}`),
        listed,
      )
    } else if (words.length === 0) throw new SyntaxMismatch('-a needs a class, and -d a number')
    else if (args.has(ADD)) {
      for (const className of words)
        await out.note(
          `Added constraint ${className} to ${place} with number ${await db.constraints.add(className, options)}`,
        )
    } else {
      const wrong = words.find((word) => count.parse(word) === undefined)
      if (wrong !== undefined) throw new SyntaxMismatch(`-d takes the numbers that -l shows, not "${wrong}"`)
      for (const number of words) {
        await db.constraints.remove(Number(number), options)
        await out.note(`Removed constraint ${number} from ${place}`)
      }
    }
  },
}

const INTERPRETER_PROPERTY = 'table.interepreter'

function classCommand(
  name: string,
  property: string,
  set: Flag,
  load: (className: string) => Promise<unknown>,
  asInterpreter?: Flag,
): Command {
  const actions = [set, REMOVE, LIST]
  return {
    name,
    summary: `set, remove or show the ${name} that scans of a table use`,
    flags: [TABLE, ...actions, ...(asInterpreter ? [asInterpreter] : [])],
    exclusive: [actions],
    required: [actions],
    async run(context) {
      const { args, db, out, signal } = context
      const options = { table: tableOf(context), signal }
      const className = args.text(set)
      const both = asInterpreter !== undefined && args.has(asInterpreter)
      const properties = both ? [property, INTERPRETER_PROPERTY] : [property]
      if (className !== undefined) {
        await load(className)
        if (both) await interpreterNamed(className)
        await db.settings.set(Object.fromEntries(properties.map((each) => [each, className])), options)
      } else if (args.has(REMOVE)) {
        await db.settings.remove(properties, options)
        await out.note(`Removed ${name} on ${options.table}`)
      } else {
        const value = (await db.settings.get(options))[property]
        await out.results([`${property}: ${value}`], [{ name: property, value }])
      }
    },
  }
}

export const PLUGIN_COMMANDS: readonly Command[] = [
  constraint,
  classCommand(
    'formatter',
    'table.formatter',
    flag('-f --formatter <class>', 'print cells with this'),
    formatterNamed,
    flag('-i --interpeter', 'set or remove it as the interpreter too'),
  ),
  classCommand(
    'interpreter',
    INTERPRETER_PROPERTY,
    flag('-i --interpreter <class>', 'read rows and columns with this'),
    interpreterNamed,
  ),
]
