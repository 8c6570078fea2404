import { writeFile } from 'node:fs/promises'
import { describe, expect, it } from 'vitest'
import { checkProperty } from '../../src/config/check-property.js'
import { PROPERTIES } from '../../src/config/properties.js'
import { loadSite } from '../../src/config/site.js'
import { formatProperties, variableOf } from '../../src/config/site-file.js'
import { open } from '../../src/index.js'
import { defaultProcessName } from '../../src/runtime/cluster.js'
import { useFolder } from '../support/folders.js'

const SERVICES =
  'instance.nats.servers=nats://a:1, nats://b:1\ninstance.etcd.endpoints=http://c:2\ninstance.volumes=file:///d\n'

describe('site settings', () => {
  const folder = useFolder()
  const load = async (content: string, environment = {}) => {
    const file = folder('site.conf')
    await writeFile(file, content)
    return loadSite(file, environment)
  }

  it('come from the file and from variables, which win, and credentials go to the adapters only', async () => {
    const file = `\uFEFF# comment\r\n\r\n${SERVICES} instance.nats.password = a=b#c\\ \r\ninstance.lease=9s`
    const site = await load(file, { MORAINE_INSTANCE_LEASE: '2s', MORAINE_CACHE_DIR: 'not a setting' })
    expect(site.services.nats).toEqual({ servers: ['nats://a:1', 'nats://b:1'], password: 'a=b#c\\' })
    expect(site.properties).toEqual({ 'instance.lease': '2s', 'instance.volumes': 'file:///d' })
  })

  it.each([
    [`${SERVICES}hunter2`, {}, /line 4: expected key=value$/],
    [`${SERVICES}instance.laese=1s`, {}, /line 4: There is no property instance.laese/],
    [`${SERVICES}instance.lease=soon`, {}, /line 4: instance.lease must be a time/],
    [`${SERVICES}instance.volumes=file:///e`, {}, /line 4: instance.volumes is set twice/],
    [SERVICES, { MORAINE_TSERVER_MEMROY: '1G' }, /MORAINE_TSERVER_MEMROY names no property/],
    [SERVICES, { MORAINE_INSTANCE_VOLUMES: 's3://b/p' }, /instance.s3.endpoint is not set/],
    ['', {}, /set MORAINE_INSTANCE_NATS_SERVERS/],
  ])('name the cause of a mistake (%#)', async (content, environment, message) => {
    await expect(load(content, environment)).rejects.toThrow(message)
  })

  it('have one variable each, and cannot be smuggled into a file through a value', () => {
    const names = Object.keys(PROPERTIES)
    expect(new Set(names.map(variableOf)).size).toBe(names.length)
    expect(() => formatProperties({ 'instance.name': 'a\ninstance.lease=1s' })).toThrow(/line break/)
  })

  it('that are read at start cannot be stored, and sensitive ones are never shown', async () => {
    expect(() => checkProperty('tserver.wal.replication', '3', 'system')).toThrow(/site file/)
    await using db = await open({ memory: true, settings: { 'instance.s3.secret.key': 'hunter2' } })
    expect(JSON.stringify(await db.settings.layers())).not.toContain('hunter2')
  })

  it('name a process after its host', () => {
    expect(defaultProcessName('tserver', 'db7.example.org')).toBe('tserver-db7')
    expect(defaultProcessName('tserver', 'tserver-0')).toBe('tserver-0')
  })
})
