import { expect, test } from 'vitest'
import { put, withTable, write } from '../../api/support.js'
import { openForTest } from '../../support/embedded.js'

test('5,000 writers at once all succeed, and splits do not multiply them in the metadata', async () => {
  const db = await withTable(() => openForTest({ memory: true }))
  await Promise.all(Array.from({ length: 5000 }, (_, at) => write(db, 't', [put(`r${at}`)])))
  await db.tables.addSplits(
    't',
    Array.from({ length: 10 }, (_, at) => `r${at + 10}`),
  )
  await db.tables.compact('accumulo.metadata')
  expect(await db.scan('t').toArray()).toHaveLength(5000)
  expect((await db.tables.diskUsage(['accumulo.metadata']))[0]!.bytes).toBeLessThan(40_000)
})
