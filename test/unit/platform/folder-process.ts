// Tasks that tests run on a folder from another process: node folder-process.ts TASK DIRECTORY
import { once } from 'node:events'
import { openFolder } from '../../../src/platform/local/folder.js'

const [task = '', directory = ''] = process.argv.slice(2)
const outcomeOf = (work: Promise<unknown>) =>
  work.then(
    () => 'ok',
    (error) => error.code,
  )

const tasks: Record<string, () => Promise<void>> = {
  /** Opens the folder when told to, never closes it, and lives until its input ends. */
  async own() {
    console.log('ready')
    await once(process.stdin, 'data')
    console.log(await outcomeOf(openFolder(directory)))
  },

  /** Writes for ever, and prints each position that is acknowledged. */
  async write() {
    const { journal, coordinator } = await openFolder(directory)
    await journal.create('log')
    for (;;) {
      const position = (await journal.append('log', Buffer.alloc(300_000, 7)))!
      await coordinator.commit({ puts: [{ key: 'last', value: Buffer.from(String(position).padEnd(50_000)) }] })
      await journal.trim('log', position)
      console.log(position)
    }
  },

  /** Tries a write too large for the file size limit on each store, then one that fits. */
  async overfill() {
    const { journal, coordinator, volume, close } = await openFolder(directory)
    await journal.create('log')
    const upload = async (path: string, bytes: Buffer) => {
      const file = await volume.create(path)
      await file.write(bytes)
      await file.finish()
    }
    for (const [name, value] of Object.entries({ large: Buffer.alloc(500_000, 1), small: Buffer.from('fits') })) {
      const attempts = [journal.append('log', value), coordinator.commit({ puts: [{ key: name, value }] })]
      console.log(String(await Promise.all([...attempts, upload(name, value)].map(outcomeOf))))
    }
    await close()
  },
}

await tasks[task]!()
