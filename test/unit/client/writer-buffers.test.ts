import { expect, test } from 'vitest'
import { numberedRows, read, withTable } from '../../api/support.js'
import { openForTest } from '../../support/embedded.js'

test('a writer that reuses its buffers changes no cell, and no mutation that it reports as rejected', async () => {
  const db = await withTable(() => openForTest({ memory: true }), { properties: { 'table.constraint.1': 'numeric' } })
  const valueFor = (number: number) => (number % 70 === 3 ? `x${number}` : `${number}`)
  const mutations = numberedRows(600, valueFor)
  const writer = db.writer('t', { batchBytes: 500, memoryBytes: 2000 })
  for (const mutation of mutations) await writer.add(mutation)
  const { rejected } = await writer.close().catch((error) => error)

  const spell = ({ row, updates }) => `${row}=${updates[0].value}`
  const all = mutations.map(spell)
  expect(rejected.map(({ mutation }) => spell(mutation))).toEqual(all.filter((cell) => cell.includes('x')))
  expect(await read(db, 't')).toEqual(all.filter((cell) => !cell.includes('x')))
})
