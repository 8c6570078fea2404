import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import iconv from 'iconv-lite'
import { afterAll, expect, it } from 'vitest'
import { readPassword } from '../../../src/cli/store-options.js'
import { readPropertiesFile } from '../../../src/config/site-file.js'
import { readSecretText } from '../../../src/config/text-file.js'
import { splitsFromFile } from '../../../src/shell/commands/splits-file.js'

const folder = mkdtempSync(join(tmpdir(), 'moraine-text-'))
afterAll(() => rmSync(folder, { recursive: true }))

let files = 0
function fileOf(text, encoding = 'utf-8', addBOM = false) {
  const path = join(folder, `${files++}`)
  writeFileSync(path, iconv.encode(text, encoding, { addBOM }))
  return path
}

const xml = (value) =>
  `<configuration><property><name>instance.secret</name><value>${value}</value></property></configuration>`
const splitsOf = (path) => splitsFromFile({ args: { text: () => path, has: () => false } })

it.each([
  ['utf-8', true, '\r\n'],
  ['utf-8', false, '\r'],
  ['utf-16le', true, '\r\n'],
  ['utf-16be', true, '\r'],
  ['utf-16le', false, '\n'],
  ['utf-16be', false, '\n'],
  ['utf-32le', true, '\n'],
])('every reader takes %s (mark: %s) with %j', async (encoding, mark, end) => {
  const file = (...lines) => fileOf(lines.join(end) + end, encoding, mark)
  expect(await readPropertiesFile(file('# a', 'instance.secret=Zürich'))).toEqual({ 'instance.secret': 'Zürich' })
  expect(await readPropertiesFile(file(xml('Zürich')))).toEqual({ 'instance.secret': 'Zürich' })
  expect(await readSecretText(file('Zürich'))).toBe(`Zürich${end}`)
  expect(await readPassword(`file:${file('Zürich')}`)).toBe('Zürich')
  expect((await splitsOf(file('apple', 'Zürich'))).map(String)).toEqual(['apple', 'Zürich'])
})

it('reads a code page that XML declares, and ignores one in a comment', async () => {
  const declared = fileOf(`<?xml version="1.0" encoding="ISO-8859-1"?>${xml('Zürich')}`, 'latin1')
  expect(await readPropertiesFile(declared)).toEqual({ 'instance.secret': 'Zürich' })
  for (const text of ['# Zürich\ninstance.secret=x', `<!-- Zürich -->${xml('x')}`])
    expect(await readPropertiesFile(fileOf(text, 'latin1'))).toEqual({ 'instance.secret': 'x' })
})

it.each([
  [readPropertiesFile, '\ninstance.secret=Zürich'],
  [readPropertiesFile, xml('Zürich')],
  [readSecretText, 'Zürich'],
  [(path) => readPassword(`file:${path}`), 'Zürich'],
  [splitsOf, 'apple\nZürich'],
])('refuses any other code page without quoting it (%#)', async (read, text) => {
  const { message } = await read(fileOf(text, 'latin1')).catch((error) => error)
  expect(message).toContain('not valid UTF-8')
  expect(message).not.toContain('rich')
})

it.each([[['\x40', '\x80', '\xc0']], [['\0ab', '\0cd']], [['\x01\xfca', '\xfc\xfc']]])(
  'keeps the binary splits %j',
  async (rows) => {
    const splits = await splitsOf(fileOf(`${rows.join('\n')}\n`, 'latin1'))
    expect(splits.map((split) => split.toString('latin1'))).toEqual(rows)
  },
)

it('takes a line of spaces for a split only among rows of its width', async () => {
  expect((await splitsOf(fileOf('apple\n  \nmango\n'))).map(String)).toEqual(['apple', 'mango'])
  expect((await splitsOf(fileOf(' \n!\na\n'))).map(String)).toEqual([' ', '!', 'a'])
})

it('refuses a reference in XML, where Hadoop would expand it', async () => {
  const reference = ['$', '{env.SECRET}'].join('')
  await expect(readPropertiesFile(fileOf(xml(reference)))).rejects.toThrow('instance.secret has a $')
  expect(await readPropertiesFile(fileOf(`instance.secret=${reference}`))).toEqual({ 'instance.secret': reference })
})
