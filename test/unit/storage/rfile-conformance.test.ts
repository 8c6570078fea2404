import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { Key } from '../../../src/data/key.js'
import { Range } from '../../../src/data/range.js'
import { conformanceDirectory } from '../../support/conformance.js'
import { lines, Rig, scanBytes, selecting } from './rfile-support.js'

const folder = join(conformanceDirectory ?? '', 'rfiles')

function expectedCells(name: string) {
  const text = readFileSync(join(folder, `${name.replace(/(_\d)?\.rf$/, '')}.expected.jsonl`), 'utf8')
  return text
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
    .map((fields) => ({ key: new Key(fields), value: Buffer.from(fields.value) }))
}

describe.skipIf(!conformanceDirectory)('files that Accumulo wrote', () => {
  test('every one decodes as expected', async () => {
    const names = readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((name) => name.endsWith('.rf'))
    expect(names.length).toBeGreaterThanOrEqual(6)
    for (const name of names) {
      expect(lines(await scanBytes(readFileSync(join(folder, name)))), name).toEqual(lines(expectedCells(name)))
    }
  })

  test.each([
    ['ver_3.rf', 3, [49, 20, 20]],
    ['ver_7.rf', 7, [29, 14, 14]],
  ])('%s is described, and seeks by row and family', async (name, version, blocks) => {
    const rig = new Rig()
    const file = await rig.put(readFileSync(join(folder, name)))
    const description = await rig.store.describe(file)
    expect(description).toMatchObject({ version, containerVersion: '1.0', codec: 'gz', checksummed: false })
    expect(description.groups.map((group) => group.name)).toEqual(['lg1', 'lg2', undefined])
    expect(description.groups.map((group) => group.dataBlocks)).toEqual(blocks)
    expect(`${description.firstRow} ${description.lastRow}`).toBe('r_000000 r_000999')

    const all = expectedCells(name)
    for (const row of ['r_000010', 'r_000100', 'r_000998']) {
      const range = Range.rows(row, undefined)
      for (const family of ['cf_000003', 'cf_000004']) {
        const wanted = all.filter(({ key }) => range.contains(key) && key.family.toString() === family)
        expect(lines(await rig.scan(file, range, selecting(true, family)))).toEqual(lines(wanted))
      }
    }
  })
})
