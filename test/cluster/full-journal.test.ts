import { randomBytes } from 'node:crypto'
import { readdir, readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { addOne, createSumTable, eventually, noServices, unmarkLogs, useCluster, write } from './support.js'

describe.skipIf(noServices)('a JetStream with a limit', () => {
  const shared = useCluster({ tservers: 1, tracer: false })

  it('is recovered when release 0.1.0 has filled it, and then takes more than it can hold', async () => {
    const { cluster, db } = shared()
    const writeMegabytes = async (count: number) => {
      for (let done = 0; done < 2 * count; done++)
        await write(db, 'sums', addOne().put('pad', 'q', randomBytes(500_000)))
    }
    const sum = async () => String((await db.scan('sums').toArray())[0]!.value)
    await createSumTable(db, 'sums')
    await writeMegabytes(9)
    await cluster.process('gc').kill()
    await cluster.process('tserver-1').kill()
    const [oldLog] = await unmarkLogs(cluster)
    const configFile = join(cluster.dir, 'nats', 'nats.conf')
    await writeFile(configFile, (await readFile(configFile, 'utf8')).replace('jetstream {', '$&\nmax_file_store: 8MB'))
    await cluster.process('nats').stop()
    await cluster.process('nats').start()

    await cluster.process('tserver-1').start()
    expect(await sum()).toBe('18')
    const moved = async () =>
      (await readdir(cluster.dir, { recursive: true })).filter((path) => path.includes(`${oldLog}`))
    expect((await moved()).filter((path) => path.endsWith('.log'))).not.toEqual([])
    await cluster.process('gc').start()
    await writeMegabytes(20)
    expect(await sum()).toBe('58')
    await eventually(async () => expect(await moved()).toEqual([]))
  })
})
