import { Readable, Writable } from 'node:stream'
import { expect, test } from 'vitest'
import { open } from '../../../src/index.js'
import { StreamConsole } from '../../../src/shell/console.js'
import { Shell } from '../../../src/shell/shell.js'
import { failsWith } from '../../api/support.js'

test('with --fake a login creates its user, and an idle shell runs nothing until it has the password', async () => {
  await using db = await open({ memory: true })
  let shown = ''
  const output = new Writable({
    write(chunk, _encoding, done) {
      shown += chunk
      done()
    },
  })
  const input = Readable.from([Buffer.from('createtable a\nwrong\nright\ncreatetable b\n')])
  const console = new StreamConsole({ input, output, errors: output, prompts: output })
  const shell = await Shell.start({ db, hostsStore: true, fake: true, authTimeoutMs: 0, console })
  await failsWith(shell.logIn('root', 'not empty'), 'BAD_CREDENTIALS')
  await shell.logIn('bob', 'right')
  await shell.runInput()
  expect(shown.match(/Enter current password for 'bob'|Invalid password|bob@fake/g)).toEqual([
    'bob@fake',
    "Enter current password for 'bob'",
    'Invalid password',
    "Enter current password for 'bob'",
    'bob@fake',
    "Enter current password for 'bob'",
  ])
  expect([await db.tables.exists('a'), await db.tables.exists('b'), shell.failures]).toEqual([true, false, 1])
})
