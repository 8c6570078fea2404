import { afterAll, beforeAll } from 'vitest'
import { type Database, open } from '../../../src/index.js'
import { useFolder } from '../../support/folders.js'
import { MANUAL_SETTINGS, manualSuite, ROOT_PASSWORD } from './manual.suite.js'

const folder = useFolder()
let db: Database

beforeAll(async () => {
  db = await open({ dir: folder('store'), settings: MANUAL_SETTINGS })
  await db.users.changePassword('root', ROOT_PASSWORD)
})
afterAll(() => db.close())

manualSuite(() => ({ db, volume: { path: folder(), name: folder() } }))
