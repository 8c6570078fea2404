import { PassThrough } from 'node:stream'
import { expect, test } from 'vitest'
import { StreamConsole } from '../../../src/shell/console.js'
import { Shell } from '../../../src/shell/shell.js'
import { openForTest } from '../../support/embedded.js'

test('a terminal gets valid UTF-8 as text, but nothing that it would obey', async () => {
  const output = Object.assign(new PassThrough(), { isTTY: true })
  const console = new StreamConsole({ input: new PassThrough(), output, errors: output, prompts: output })
  const shell = await Shell.start({ db: await openForTest({ memory: true }), hostsStore: true, json: false, console })
  const values = ['Zürich', 'ü\\xFF', 'ü\\x1B[2J\\\\\\xE2\\x80\\xAE']
  const commands = [
    'createtable t',
    ...values.map((value, at) => `insert ré${at} f q ${value}`),
    'scan',
    'scan -f 2 -r ré0',
    'maxrow',
  ]
  for (const command of commands) await shell.runText(command)
  expect(String(output.read()).split('\n')).toEqual([
    'ré0 f:q []\tZürich',
    'ré1 f:q []\t\\xC3\\xBC\\xFF',
    'ré2 f:q []\tü\\x1B[2J\\\\\\xE2\\x80\\xAE',
    'r f:q []\tZ',
    'ré2',
    '',
  ])
})
