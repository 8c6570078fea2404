import { definitionList } from '../base/terminal-text.js'
import { moraineVersion } from '../base/version.js'
import type { Command, Session } from './command.js'
import { type Flag, flagName, flagSpellings, flagsOf } from './flags.js'

export function banner({ instance }: Session): string[] {
  const facts = [`version: ${moraineVersion()}`, `instance name: ${instance.name}`, `instance id: ${instance.id}`]
  const lines = ['', ...facts, '', "type 'help' for a list of available commands", '']
  return ['', 'Shell - Moraine Interactive Shell', ...lines.map((line) => `- ${line}`)]
}

function withValue(names: string, { value }: Flag): string {
  return value ? `${names} <${value}>` : names
}

/** One line: the arguments, and the flags that must be given. */
export function synopsis(name: string, { parameters = [], required = [], flags = [] }: Command): string {
  const needed = required.map((group) => {
    const choices = group.map((each) => withValue(flagName(each), each)).join(' | ')
    return group.length > 1 ? `(${choices})` : choices
  })
  const options = flags.length > required.flat().length ? ['[options]'] : []
  return ['usage:', name, ...parameters, ...needed, ...options].join(' ')
}

export function usage(name: string, command: Command, columns: number): string[] {
  const flags = flagsOf(command).map((each) => [withValue(flagSpellings(each).join(','), each), each.help] as const)
  const heading = [synopsis(name, command), `description: ${command.summary}`]
  return [...heading.flatMap((line) => wrap(line, columns, 4)), ...wrappedList(flags, columns)]
}

export function wrappedList(entries: readonly (readonly [string, string])[], columns: number): string[] {
  return definitionList(entries).flatMap((line, at) => wrap(line, columns, line.length - entries[at]![1].length))
}

function wrap(line: string, columns: number, indent: number): string[] {
  const end = line.lastIndexOf(' ', columns)
  if (line.length <= columns || end <= indent) return [line]
  return [line.slice(0, end), ...wrap(' '.repeat(indent) + line.slice(end + 1), columns, indent)]
}
