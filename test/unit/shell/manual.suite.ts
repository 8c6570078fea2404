// What the transcripts of Accumulo's manual do, as scenarios.
import { readdirSync, readFileSync } from 'node:fs'
import { mkdir } from 'node:fs/promises'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { expect, onTestFinished, test } from 'vitest'
import { type Database, RFileWriter } from '../../../src/index.js'
import { playScenario } from './scenario.js'

export const ROOT_PASSWORD = 'secret'
const folder = fileURLToPath(new URL('manual/', import.meta.url))

/** The servers can import from `volume.path`, which they know as `volume.name`. */
export function manualSuite(world: () => { db: Database; volume: { path: string; name: string } }) {
  test.each(readdirSync(folder))('%s', async (name) => {
    const { db, volume } = world()
    onTestFinished(async () => {
      for (const { name } of await db.tables.list()) if (!name.includes('.')) await db.tables.delete(name)
      for (const user of await db.users.list()) if (user !== 'root') await db.users.drop(user)
    })
    const text = readFileSync(folder + name, 'utf8')
    for (const row of text.includes('{volume}') ? ['first', 'second'] : []) {
      await mkdir(join(volume.path, 'failures'), { recursive: true })
      const file = await RFileWriter.create(join(volume.path, row, 'cells.rf'))
      await file.append({ row, family: 'f', qualifier: 'q', timestamp: 7 }, 'v')
      await file.close()
    }
    const played = await playScenario(db, text.replaceAll('{volume}', volume.name), { hostsStore: false })
    await expect(played.replaceAll(volume.name, '{volume}')).toMatchFileSnapshot(folder + name)
  })
}
