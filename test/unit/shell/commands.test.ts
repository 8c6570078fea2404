import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { COMMAND_FAMILIES } from '../../../src/shell/commands/index.js'
import { flagsOf } from '../../../src/shell/flags.js'

const commands = COMMAND_FAMILIES.flatMap((family) => family.commands)
const names = commands.flatMap(({ name, aliases = [] }) => [name, ...aliases])

test('no two commands share a name', () => {
  expect([...new Set(names)]).toEqual(names)
})

test('the flags of a command are distinct, and its groups hold only those', () => {
  for (const command of commands) {
    const spellings = flagsOf(command).flatMap(({ short, long }) => (short ? [short, long] : [long]))
    expect([...new Set(spellings)], command.name).toEqual(spellings)
    for (const flag of [command.exclusive ?? [], command.required ?? []].flat(2)) {
      expect(command.flags, command.name).toContain(flag)
    }
  }
})

test('the manual names every command', () => {
  const manual = readFileSync(new URL('../../../docs/shell.md', import.meta.url), 'utf8')
  expect(names.filter((name) => !manual.includes(`\`${name}\``))).toEqual([])
})
