// The names that programs and scripts rely on. A release may add to these reports, and must not take from them.
import { readFileSync } from 'node:fs'
import { expect, test, vi } from 'vitest'
import { PROPERTIES } from '../../src/config/properties.js'
import { FIXED_ROUTES } from '../../src/monitor/http.js'
import { ROUTES } from '../../src/monitor/routes.js'
import { GAUGES, Metrics } from '../../src/platform/metrics.js'
import { PROBES } from '../../src/platform/metrics-server.js'
import { prometheusText } from '../../src/platform/prometheus.js'
import { readInterface } from '../../src/proxy/wire/interface.js'
import { COMMAND_FAMILIES } from '../../src/shell/commands/index.js'
import { blocksOf, PAGES } from '../docs/pages.js'
import { runCli } from '../support/cli.js'

const report = (name: string, lines: readonly string[]) =>
  expect(`${lines.join('\n')}\n`).toMatchFileSnapshot(`../../api/${name}.txt`)

/** The left column of one part of a help text. */
function listed(help: string, heading: string): string[] {
  const part = new RegExp(`^${heading}:\\n((?: .*\\n)+)`, 'm').exec(help)?.[1] ?? ''
  return [...part.matchAll(/^ {2}(\S+(?: \S+)*)/gm)].map(([, left]) => left!)
}

async function describeCommand(command: string, ...subcommand: string[]): Promise<string[]> {
  const { run } = await import(`../../src/cli/commands/${command}.ts`)
  const write = vi.spyOn(process.stdout, 'write').mockReturnValue(true)
  const printed = write.mock.calls
  await run([...subcommand, '--help']).finally(() => write.mockRestore())
  const help = printed.map(([text]) => text).join('')
  const lines = [/^Usage: (.*)/.exec(help)![1]!, ...listed(help, 'Flags').map((flag) => `  ${flag}`)]
  for (const usage of listed(help, 'Subcommands')) lines.push(...(await describeCommand(command, usage.split(' ')[0]!)))
  return lines
}

test('the commands and their flags', async () => {
  const lines: string[] = []
  for (const command of listed((await runCli(['--help'])).stdout, 'Commands')) {
    lines.push(...(await describeCommand(command)))
  }
  await report('command-line', lines)
})

test("the shell's commands and their flags", async () => {
  const commands = COMMAND_FAMILIES.flatMap((family) => family.commands).toSorted((a, b) => (a.name < b.name ? -1 : 1))
  await report(
    'shell',
    commands.flatMap(({ name, aliases = [], parameters = [], flags = [] }) => [
      [[name, ...aliases].join(', '), ...parameters].join(' '),
      ...flags.map(({ short, long, value }) => `  ${short ? `-${short}, ` : ''}--${long}${value ? ` <${value}>` : ''}`),
    ]),
  )
})

test('the routes, metrics and settings', async () => {
  const gauges = Object.fromEntries(Object.keys(GAUGES).map((name) => [name, 0]))
  const metrics = prometheusText(new Map([['any', { ...new Metrics().snapshot(), gauges }]]))
  await report('routes', [
    ...[...FIXED_ROUTES, ...[...ROUTES.keys()].map((path) => `GET /api/${path}`)].map((route) => `monitor ${route}`),
    ...[...PROBES.keys()].map((path) => `server GET ${path}`),
    ...[...readInterface().keys()].map((method) => `proxy ${method}`),
  ])
  await report('metrics', metrics.match(/(?<=^# TYPE ).*/gm)!)
  await report('settings', Object.keys(PROPERTIES).toSorted())
})

test('the command lines in the docs use only commands and flags that exist', () => {
  const usages = readFileSync(new URL('../../api/command-line.txt', import.meta.url), 'utf8').split(/^(?=moraine)/m)
  const code = PAGES.flatMap(blocksOf).map((block) => block.code.replace(/'[^'\n]*'/g, ''))
  const lines = code.flatMap((text) => text.match(/(?<=^|\| |\$ |npx |gc )moraine (?!\w+:)[^|#\n]*/gm) ?? [])
  const wrong = lines.filter((line) => {
    const command = /^moraine (admin )?\S+/.exec(line)![0]
    const known = usages.find((usage) => new RegExp(`^${command}\\s`).test(usage))?.split(/[\s,]+/)
    return !known || line.split(' ').some((word) => /^-./.test(word) && !known.includes(word))
  })
  expect(lines.length).toBeGreaterThan(10)
  expect(wrong).toEqual([])
})
