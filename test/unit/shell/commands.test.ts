import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { COMMAND_FAMILIES } from '../../../src/shell/commands/index.js'
import { findFlag, flagsOf } from '../../../src/shell/flags.js'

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

// Each line is a command of Accumulo 1.6, and then its flags as SHORT/LONG.
const accumulo = readFileSync(new URL('accumulo-commands.txt', import.meta.url), 'utf8')
  .trim()
  .split('\n')
const LEFT_OUT = ['classpath', 'extensions', 'script', 'accvmvlo']

test("it has Accumulo's commands, with both names of each flag", () => {
  expect(accumulo).toHaveLength(84)
  const lacking = accumulo.flatMap((line) => {
    const [name, ...flags] = line.split(' ')
    const command = commands.find((each) => [each.name, ...(each.aliases ?? [])].includes(name!))
    if (!command) return name
    const isThere = (spellings: string) => {
      const found = spellings.split('/').map((each) => findFlag(command, `-${each}`))
      return found[0] !== undefined && found.at(-1) === found[0]
    }
    return flags.filter((each) => !isThere(each)).map((each) => `${name} ${each}`)
  })
  expect(lacking).toEqual(LEFT_OUT)
})
