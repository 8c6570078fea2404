import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { DOCUMENT, withPropertyLists } from '../../../scripts/property-docs.js'
import { checkProperty } from '../../../src/config/check-property.js'
import { PROPERTIES } from '../../../src/config/properties.js'
import { loadSite } from '../../../src/config/site.js'
import { temporaryFolder } from '../../support/folders.js'

test('docs/configuration.md is current (npm run docs:properties)', () => {
  const document = readFileSync(DOCUMENT, 'utf8')
  expect(document).toBe(withPropertyLists(document))
})

test('every default fits its type', () => {
  expect(Object.entries(PROPERTIES).filter(([, { type, fallback }]) => type.parse(fallback) === undefined)).toEqual([])
})

test.each([
  ['table.file.maks', '1', 'Did you mean "table.file.max"?'],
  ['tabel.file.max', '1', 'Did you mean "table.file.max"?'],
  ['table.walog.enabled', 'no', 'true or false'],
  ['table.constraint.first', 'numeric', 'table.constraint.NUMBER'],
])('%s=%s is refused', (name, value, message) => expect(() => checkProperty(name, value, 'table')).toThrow(message))

async function siteOf(content: string) {
  const dir = await temporaryFolder()
  writeFileSync(join(dir, 'accumulo-site.xml'), content)
  return loadSite(join(dir, 'accumulo-site.xml'), {
    MORAINE_INSTANCE_NATS_SERVERS: 'nats://127.0.0.1:1',
    MORAINE_INSTANCE_ETCD_ENDPOINTS: 'http://127.0.0.1:1',
    MORAINE_INSTANCE_VOLUMES: `file://${dir}`,
  })
}
const property = (name: string, value: string) => `<property>\n<name>${name}</name><value>${value}</value></property>`

test('an accumulo-site.xml is a site file, and what does not apply warns', async () => {
  const { properties, warnings } = await siteOf(`<?xml version="1.0"?><!-- ours --><configuration>
    ${property('table.file.max', ' 020 ')}${property('table.security.scan.visibility.default', 'a&amp;b')}
    ${property('instance.zookeeper.host', 'zk')}${property('trace.token.property.password', 'hush')}</configuration>`)
  expect(properties).toMatchObject({ 'table.file.max': '020', 'table.security.scan.visibility.default': 'a&b' })
  expect(warnings[0]).toMatch(/^instance.zookeeper.host has no effect. etcd/)
  expect(JSON.stringify([properties, warnings])).not.toContain('hush')
})

test.each([
  ['<configuration>\n<property></configuration>', 'line 2: this is not well-formed'],
  ['<other/>', 'expected one <configuration>'],
  ['<configuration><property><value>1</value></property></configuration>', 'property 1: expected one <name>'],
  [`<configuration>${property('table.file.max', '1').repeat(2)}</configuration>`, 'set twice'],
  [`<configuration>${property('table.file.max', 'many')}</configuration>`, 'must be a whole number'],
])('%j is refused', (content, message) => expect(siteOf(content)).rejects.toThrow(message))
