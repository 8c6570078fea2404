// Writes the lists of properties in docs/configuration.md from the registry.
import { readFileSync, writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { groupBy } from '../src/base/collections.js'
import { INAPPLICABLE_REASONS } from '../src/config/inapplicable.js'
import { isPropertyName, isSiteOnly, PROPERTIES } from '../src/config/properties.js'

export const DOCUMENT: URL = new URL('../docs/configuration.md', import.meta.url)
const MARKER = '<!-- The rest is written by `npm run docs:properties`. -->'

export function withPropertyLists(document: string): string {
  const lines = [document.slice(0, document.indexOf(MARKER)) + MARKER]
  for (const [family, properties] of groupBy(Object.entries(PROPERTIES), ([name]) => name.split('.')[0])) {
    lines.push('', `## ${family}.*`, '', '| Property | Default | Meaning |', '|---|---|---|')
    for (const [name, { type, fallback, description }] of properties.sort(([a], [b]) => (a < b ? -1 : 1))) {
      const choices = type.expected.startsWith('one of') ? ` It is ${type.expected}.` : ''
      const notes = `${description}${choices}${isSiteOnly(name) ? ' Site only.' : ''}`
      lines.push(`| \`${name}\` | ${fallback && `\`${fallback}\``} | ${notes.replaceAll('|', '\\|')} |`)
    }
  }
  lines.push('', '## Properties that do not apply', '', '| Properties | Why |', '|---|---|')
  const inapplicable = [...INAPPLICABLE_REASONS].filter(([name]) => !isPropertyName(name))
  for (const [reason, entries] of groupBy(inapplicable, ([, why]) => why))
    lines.push(`| ${entries.map(([name]) => `\`${name}\``).join(', ')} | ${reason}. |`)
  return `${lines.join('\n')}\n`
}

if (process.argv[1] === fileURLToPath(import.meta.url))
  writeFileSync(DOCUMENT, withPropertyLists(readFileSync(DOCUMENT, 'utf8')))
