import { execFileSync, spawnSync } from 'node:child_process'
import { readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { CLI_PATH } from '../support/cli.js'
import { temporaryFolder } from '../support/folders.js'
import { PATIENCE } from '../support/patience.js'

const hasTmux = spawnSync('tmux', ['-V']).status === 0

test.skipIf(!hasTmux)('a person at a terminal', async () => {
  const home = await temporaryFolder()
  const tmux = (...args: string[]) =>
    execFileSync('tmux', ['-S', join(home, 'socket'), '-f', '/dev/null', ...args], {
      encoding: 'utf8',
      env: { ...process.env, HOME: home },
    })
  const screen = () => tmux('capture-pane', '-p').trimEnd()
  const press = async (keys: string[], expected: RegExp) => {
    if (keys.length > 0) tmux('send-keys', '--', ...keys)
    await expect.poll(screen, PATIENCE).toMatch(expected)
  }
  const shell = '"$0" "$1" shell --fake'
  const script = `${shell} -p stdin; ${shell} -p stdin; echo "status $?"; ${shell}; read`
  tmux('new-session', '-d', '-x', '100', '-y', '20', 'sh', '-c', script, process.execPath, CLI_PATH)
  try {
    await press([], /^Password:$/)
    await press(['hunter2', 'Enter'], /^Password:\n.*BAD_CREDENTIALS.*\nPassword:$/)
    // Root's password on a fake instance is empty.
    await press(['Enter'], /root@fake>$/)
    expect(screen()).toMatch(/\nPassword:\n\nShell - Moraine/)

    await press(['createt', 'Tab'], /> createtable$/)
    // Pasted lines wait their turn.
    await press(
      ['people\rinsert a f q 1\rinsert b f q 2 -l hr\rscan\r'],
      /not let you see it.*\n.*> scan\na f:q \[\]\s+1\n.*people>$/,
    )
    await press(['scan --show-t', 'Tab'], /--show-timestamps$/)
    await press(['-t pe', 'Tab'], /-t people$/)
    await press(['C-c'], /Ctrl-D\.\)\n.*people>$/)
    await press(['table peopel', 'Enter'], /Did you mean "people"\?\n.*>$/)

    await press(['sleep 600', 'Enter'], /sleep: \d+ s \(Ctrl-C cancels\)$/)
    await press(['C-c'], /> sleep 600\nERROR: Cancelled.*\n.*people>$/)
    await press(['deletetable people', 'Enter'], /\(yes\|no\)\?$/)
    await press(['C-c'], /Cancelled\n.*people>$/)

    await press(['help', 'Enter'], /'q' to quit -+$/)
    expect(screen()).not.toContain('clonetable')
    await press(['Space'], /clonetable[\s\S]*'q' to quit -+$/)
    await press(['q'], /people>$/)
    expect(screen()).not.toContain('help COMMAND')

    await press(['clear', 'Enter'], /^root@fake people>$/)
    await press(['config -s my.password=hunter3', 'Enter'], /no property.*\n.*>$/)
    await press(['C-d'], /status 0[\s\S]*root@fake>$/)

    // The second shell has the history of the first.
    await press(['Up'], /root@fake> clear$/)
    await press(['C-u', 'history', 'Enter'], /1: createtable people\n2: insert a f q 1\n[\s\S]*>$/)
    const historyFile = join(home, '.moraine/shell_history.txt')
    expect(readFileSync(historyFile, 'utf8')).not.toContain('hunter')
    expect(statSync(historyFile).mode & 0o777).toBe(0o600)
    await press(['history -c', 'Enter', 'history', 'Enter'], /> history\n1: history\n.*>$/)
  } finally {
    tmux('kill-server')
  }
})
