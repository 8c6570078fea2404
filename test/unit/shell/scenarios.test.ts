import { readdirSync, readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { expect, test } from 'vitest'
import { open } from '../../../src/index.js'
import { playScenario } from './scenario.js'

const folder = fileURLToPath(new URL('scenarios/', import.meta.url))

// `vitest run -u` rewrites a scenario's output. Read the difference before keeping it.
test.each(readdirSync(folder))('%s', async (name) => {
  const db = await open({ memory: true })
  try {
    const played = await playScenario(db, readFileSync(folder + name, 'utf8'), { json: name.startsWith('json') })
    await expect(played).toMatchFileSnapshot(folder + name)
  } finally {
    await db.close()
  }
})
