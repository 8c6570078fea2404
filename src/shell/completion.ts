import { PROPERTIES } from '../config/properties.js'
import { systemClock } from '../platform/system.js'
import { within } from '../platform/time.js'
import { commandsByName, type Session } from './command.js'
import { findFlag, flagSpellings, flagsOf } from './flags.js'

/** The keyboard is dead while the store is asked. */
const LOOKUP_MS_MAX = 2000

/** The candidates for the last word of a line, and that word. It never fails. */
export async function complete(session: Session, line: string): Promise<[string[], string]> {
  const words = line.trimStart().split(/ +/)
  const partial = words.pop()!
  const lookup = candidates(session, words, partial).catch(() => [])
  const matches = (await within(systemClock, LOOKUP_MS_MAX, lookup, () => [])).filter((each) =>
    each.startsWith(partial),
  )
  return [matches.length === 1 && !matches[0]!.endsWith('=') ? [`${matches[0]} `] : matches.sort(), partial]
}

async function candidates(session: Session, [name, ...words]: readonly string[], partial: string): Promise<string[]> {
  if (name === undefined) return valuesOf(session, 'command')
  const command = commandsByName(session.families).get(name)
  if (!command) return []
  const valueAfter = (word = ''): string | undefined => findFlag(command, word)?.value
  const awaited = valueAfter(words.at(-1))
  if (awaited) return valuesOf(session, awaited)
  if (partial.startsWith('-')) return flagsOf(command).flatMap(flagSpellings)
  const given = words.filter((word, at) => !word.startsWith('-') && !valueAfter(words[at - 1])).length
  const last = command.parameters?.at(-1)
  const parameter = command.parameters?.[given] ?? (last?.endsWith('...') ? last : '')
  return valuesOf(session, parameter.replace(/[<>[\].]/g, ''))
}

/** By the name that a usage gives the value. */
async function valuesOf(session: Session, kind: string): Promise<string[]> {
  switch (kind) {
    case 'command':
      return [...commandsByName(session.families).keys()]
    case 'table':
      return (await session.db.tables.list()).map(({ name }) => name)
    case 'snapshot':
      return (await session.db.snapshots.list()).map(({ name }) => name)
    case 'user':
      return session.db.users.list()
    case 'profile':
      return [...session.profiles.keys()]
    case 'property':
      return Object.keys(PROPERTIES)
    case 'property=value':
      return Object.keys(PROPERTIES).map((name) => `${name}=`)
    default:
      return kind.includes('|') ? kind.split('|') : []
  }
}
