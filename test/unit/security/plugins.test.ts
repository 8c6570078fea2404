import { scryptSync } from 'node:crypto'
import { cpSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { Mutation, open } from '../../../src/index.js'
import { failsWith, put, read, write } from '../../api/support.js'
import { temporaryFolder } from '../../support/folders.js'

const PLUGINS = {
  'test.Own': 'defineAuthorizor({ authorizations: async (user, stored) => [...stored, user] })',
  'test.Public': `definePermissionHandler({ has: (q) => q.stored || (q.name === 'public' && q.permission === 'READ') })`,
  'test.Quoting': `defineFilter({ create: () => (cell) => { throw new Error('I saw ' + cell.value) } })`,
}

test('plug-ins decide passwords, authorizations and permissions, and their errors quote no hidden cell', async () => {
  const dir = await temporaryFolder()
  onTestFinished(() => void vi.unstubAllEnvs())
  cpSync(new URL('../../../examples/security-plugins', import.meta.url), dir, { recursive: true })
  for (const [name, source] of Object.entries(PLUGINS))
    writeFileSync(join(dir, `${name}.mjs`), `import * as api from 'moraine/plugin'\nexport default api.${source}`)
  const entry = `salt:${scryptSync('from the file', 'salt', 32).toString('hex')}`
  writeFileSync(join(dir, 'passwords.json'), JSON.stringify({ ann: entry, stranger: entry, root: entry }))
  vi.stubEnv('PASSWORD_FILE', join(dir, 'passwords.json'))
  const settings = {
    'general.dynamic.classpaths': dir,
    'instance.security.authenticator': 'example.PasswordFile',
    'instance.security.authorizor': 'test.Own',
    'instance.security.permissionHandler': 'test.Public',
  }
  await using root = await open({ memory: true, settings })
  await root.users.create('ann', 'stored')
  await failsWith(root.login('ann', 'stored'), 'BAD_CREDENTIALS')
  for (const user of ['stranger', 'root']) await failsWith(root.login(user, 'from the file'), 'BAD_CREDENTIALS')
  const ann = await root.login('ann', 'from the file')

  for (const table of ['public', 'private']) await root.tables.create(table)
  await write(
    root,
    'public',
    ['ann', 'bob'].map((visibility) => new Mutation(visibility).put('f', 'q', 'hush', { visibility })),
  )
  expect(await read(ann, 'public')).toEqual(['ann=hush'])
  await failsWith(read(ann, 'private'), 'PERMISSION_DENIED')
  await failsWith(write(ann, 'public', [put('r')]), 'PERMISSION_DENIED')

  const iterators = [{ name: 'q', priority: 1, className: 'test.Quoting', options: {} }]
  await failsWith(read(ann, 'public', { iterators }), 'ITERATOR_FAILED', 'I saw hush')
  const error = await root.tables.compact('public', { flush: true, iterators }).catch((each) => each)
  expect(error.code).toBe('ITERATOR_FAILED')
  expect(error.message).not.toContain('hush')

  await root.snapshots.create('public', 's')
  expect(await read(ann, 'public', { snapshot: 's' })).toEqual(['ann=hush'])
  await root.tables.delete('public')
  await root.tables.create('public')
  expect([await read(ann, 'public'), await ann.tables.listDeleted()]).toEqual([[], []])
  await failsWith(read(ann, 'public', { snapshot: 's' }), 'PERMISSION_DENIED')
  await root.tables.purge('public')
  await failsWith(read(ann, 'public', { snapshot: 's' }), 'PERMISSION_DENIED')
})

test('a missing plug-in lets nobody in', () =>
  failsWith(open({ memory: true, settings: { 'instance.security.authorizor': 'test.Absent' } }), 'MISCONFIGURED'))
