import { invalidArgument } from '../base/errors.js'
import { quoted } from './notices.js'

const NAMES_LISTED_MAX = 20

function loose(name: string): string {
  return name.normalize().trim().replace(/\s+/g, ' ').toLowerCase()
}

function matching(names: readonly string[], wanted: string): number[] {
  const exact = names.indexOf(wanted)
  if (exact >= 0) return [exact]
  const key = loose(wanted)
  return names.flatMap((name, at) => (loose(name) === key ? [at] : []))
}

/** `a,b` names two columns, unless one has that very name. */
function expand(names: readonly string[], wanted: readonly string[]): string[] {
  return wanted.flatMap((name) => (matching(names, name).length > 0 ? [name] : name.split(',')))
}

export function hasColumns(names: readonly string[], wanted: readonly string[]): boolean {
  return expand(names, wanted).every((name) => matching(names, name).length > 0)
}

/** Their positions. Spaces and letter case matter only between names that differ in nothing else. */
export function findColumns(names: readonly string[], wanted: readonly string[]): number[] {
  return expand(names, wanted).map((name) => {
    const found = matching(names, name)
    if (found.length === 1) return found[0]!
    const problem = found.length === 0 ? 'There is no column' : 'Several columns match'
    throw invalidArgument(`${problem} ${quoted(name)}. ${listColumns(names)}`)
  })
}

export function listColumns(names: readonly string[]): string {
  if (names.length === 0) return 'The record is empty'
  const listed = names.slice(0, NAMES_LISTED_MAX).map(quoted).join(', ')
  return `The columns are ${listed}${names.length > NAMES_LISTED_MAX ? ' and more' : ''}`
}

export function requireDistinct(names: readonly string[]): void {
  const seen = new Set<string>()
  for (const name of names) {
    if (seen.has(name)) throw invalidArgument(`Two columns are named ${quoted(name)}. Rename one`)
    seen.add(name)
  }
}
