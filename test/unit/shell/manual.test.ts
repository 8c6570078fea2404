import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, beforeAll } from 'vitest'
import { type Database, open } from '../../../src/index.js'
import { MANUAL_SETTINGS, manualSuite, ROOT_PASSWORD } from './manual.suite.js'

const dir = mkdtempSync(join(tmpdir(), 'moraine-manual-'))
let db: Database

beforeAll(async () => {
  db = await open({ dir: join(dir, 'store'), settings: MANUAL_SETTINGS })
  await db.users.changePassword('root', ROOT_PASSWORD)
})
afterAll(() => db.close().then(() => rmSync(dir, { recursive: true })))

manualSuite(() => ({ db, volume: { path: dir, name: dir } }))
