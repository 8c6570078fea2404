import { readdir, readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { runCli } from '../support/cli.js'
import { noServices, useCluster } from './support.js'

const SECRET = 'the first secret'
const PASSWORD = "root's password"

describe.skipIf(noServices)("a cluster's secret and root's password", () => {
  const world = useCluster({ tservers: 1, password: PASSWORD, settings: { 'instance.secret': SECRET } })
  const onSite = (args: string[], env = {}) =>
    runCli([...args, '--site-file', join(world().cluster.dir, 'site.conf')], { env })
  const refusal = (message: string) => ({ status: 1, stderr: expect.stringContaining(message) })

  it('are needed by init, and the shell asks for the password', async () => {
    const { cluster } = world()
    expect(await onSite(['init'], { MORAINE_INSTANCE_SECRET: 'DEFAULT' })).toMatchObject(
      refusal('a secret of your own'),
    )
    expect(await onSite(['init'], { MORAINE_INSTANCE_NAME: 'new' })).toMatchObject(refusal('Root needs a password'))
    for (const password of ['', 'wrong'])
      await expect(cluster.connect({ password })).rejects.toMatchObject({ code: 'BAD_CREDENTIALS' })
    const shell = await runCli(['shell', '--config-file', cluster.configFile, '-e', 'config -np'], {
      input: `${PASSWORD}\n`,
    })
    expect(shell).toMatchObject({ status: 0, stdout: expect.stringMatching(/^Password: \n.*instance\.lease/s) })
    expect(shell.stdout).not.toContain(SECRET)
  })

  it('stay out of the logs, and a changed secret keeps a server with the old one out', async () => {
    const { cluster, db } = world()
    await db.servers.stopAll()
    await Promise.all(['master', 'gc'].map((name) => cluster.process(name).exited()))
    expect(await onSite(['admin', 'changeSecret', '--new', 'pass:the next secret'])).toMatchObject({ status: 0 })
    expect(await onSite(['gc'])).toMatchObject(refusal('is not the secret of the instance'))
    await cluster.add('master', 'next', { 'instance.secret': 'the next secret' })
    expect(await db.users.list()).toEqual(['root'])
    const logs = join(cluster.dir, 'logs')
    for (const name of await readdir(logs))
      expect(await readFile(join(logs, name), 'utf8')).not.toMatch(/the (first|next) secret|root's password/)
  })
})
