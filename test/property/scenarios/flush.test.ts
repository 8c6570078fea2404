import { expect, test } from 'vitest'
import { scenario } from './stage.js'

test('a flush fails with the cause when its file is written but the metadata takes no update', () =>
  scenario(async (stage) => {
    await stage.createTable()
    await stage.add(1, 'a')
    stage.world.full.add('journal')
    const outcome = stage.db.tables.flush('t').catch((error) => error.code)
    expect(await Promise.race([outcome, stage.world.sleep(20_000)])).toBe('STORAGE_FULL')
    stage.world.full.clear()
    await stage.settle()
    await stage.db.tables.flush('t')
    expect(await stage.read()).toEqual(['a=1'])
  }))
