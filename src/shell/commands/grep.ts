import { isUtf8 } from 'node:buffer'
import { grep as grepFilter, type RegexOptions, regex } from '../../client/iterator-builders/filters.js'
import type { IteratorSetting } from '../../iterators/iterator.js'
import type { Command, Context } from '../command.js'
import { flag } from '../flags.js'
import { scan, showCells } from './scan.js'

const THREADS = flag('-nt --num-threads <count>', 'has no effect: the cells come in order')
const GLOBAL = flag('-g --global', 'let a pattern match part of a field')
const PRIORITY_MAX = 2 ** 31 - 1

function inAnyField(pattern: string, options: RegexOptions): IteratorSetting {
  return regex({ row: pattern, family: pattern, qualifier: pattern, value: pattern, orFields: true, ...options })
}

/** The grep filter takes text, so other bytes are spelled as a pattern. */
function containing(term: Buffer): IteratorSetting {
  if (isUtf8(term)) return grepFilter({ term: term.toString() })
  return inAnyField(term.toString('hex').replace(/../g, '\\x$&'), { matchSubstring: true, encoding: 'ISO-8859-1' })
}

/** One filter for each word, above all other iterators. */
function search(context: Context, filterFor: (word: Buffer) => IteratorSetting): Promise<void> {
  const filters = context.args.words.map((word, at) => ({
    ...filterFor(word),
    name: `${context.name}${at + 1}`,
    priority: PRIORITY_MAX - at,
  }))
  return showCells(context, filters)
}

const grep: Command = {
  ...scan,
  name: 'grep',
  summary: 'show the cells that hold every term in their row, family, qualifier or value',
  parameters: ['<term>...'],
  flags: [...(scan.flags ?? []), THREADS],
  run: (context) => search(context, containing),
}

const egrep: Command = {
  ...scan,
  name: 'egrep',
  summary: 'show the cells in which every pattern matches the row, family, qualifier or value',
  parameters: ['<pattern>...'],
  flags: [...(scan.flags ?? []), THREADS, GLOBAL],
  run: (context) =>
    search(context, (word) => inAnyField(word.toString(), { matchSubstring: context.args.has(GLOBAL) })),
}

export const GREP_COMMANDS: readonly Command[] = [grep, egrep]
