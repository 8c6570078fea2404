import { unzipSync, zipSync } from 'fflate'
import { expect, test } from 'vitest'
import { decodeFrame, encodeFrame } from '../../../src/base/frame.js'
import { BatchBuilder } from '../../../src/data/batch-builder.js'
import { Visibility } from '../../../src/data/visibility.js'
import { decodeExport, encodeExport } from '../../../src/fate/bulk/export-format.js'
import { emptyTablet } from '../../../src/metadata/tablet-record.js'
import { addRowChange, decodeTablet, metadataRows } from '../../../src/metadata/tablet-row.js'
import { decodeGroup, decodeRecord, encodeGroup, encodeRecord } from '../../../src/storage/log/record.js'
import { Damage, outcomeOf } from './damage.js'

const RUNS = 1500

async function expectOnly(errors: string[], run: (damage: Damage) => unknown) {
  const damage = new Damage(7)
  const outcomes = new Set<string>()
  for (let count = 0; count < RUNS; count++) outcomes.add(await outcomeOf(() => run(damage)))
  expect([...outcomes].filter((outcome) => outcome !== 'ok' && !errors.includes(outcome))).toEqual([])
  expect(outcomes).toContain(errors[0])
}

test('labels', () =>
  expectOnly(['BAD_VISIBILITY'], (damage) =>
    Visibility.parse(damage.bytes(damage.bytes(Buffer.from('(a|"b\\"\\\\")&(c|(d&e))')))),
  ))

test('frames', () => {
  const frame = encodeFrame({ call: 'a' }, [Buffer.from('one'), Buffer.alloc(0)])
  return expectOnly(['INVALID_ARGUMENT', 'UNSUPPORTED_FORMAT'], (damage) => decodeFrame(damage.bytes(frame)))
})

test('a frame of millions of empty parts or values is refused before they are built', () => {
  const frame = (json: string, parts: number) => {
    const bytes = Buffer.alloc(9 + json.length + 4 * parts)
    bytes.writeUInt32BE(parts, bytes.writeUInt32BE(json.length, bytes.writeUInt8(1)))
    bytes.write(json, 9)
    return bytes
  }
  expect(decodeFrame(frame('{}', 3)).parts).toHaveLength(3)
  expect(() => decodeFrame(frame('{}', 2 ** 21))).toThrow(/over \d+ parts/)
  expect(() => decodeFrame(frame(`[${'{},'.repeat(2 ** 21)}{}]`, 0))).toThrow(/over \d+ values/)
})

test('log records, and the groups inside one whose checksum holds', async () => {
  const group = Buffer.concat(encodeGroup(['one', 'two'].map((tag) => ({ tag, bytes: Buffer.from('entry') }))))
  const record = encodeRecord({ flags: 0, position: 3, neededFrom: 1, payload: group } as never)
  await expectOnly(['CORRUPT', 'UNSUPPORTED_FORMAT'], (damage) => decodeRecord('log', 3, damage.bytes(record)))
  await expectOnly(['CORRUPT'], (damage) => [...decodeGroup(damage.bytes(group))])
})

test('metadata rows', () => {
  const builder = new BatchBuilder()
  addRowChange(builder, undefined, {
    ...emptyTablet({ tableId: '1', after: Buffer.from('a'), through: Buffer.from('m') }, 'millis'),
    files: [{ path: 'a.rf', sizeBytes: 9, bytes: 4, cells: 2, order: 1, span: { after: Buffer.from('b') } }],
    logs: [{ log: 'l', assignment: 'x', position: 5 }],
    writers: { horizon: 3, rounds: [{ writer: 'w', sequence: 1, epoch: 4, ageMs: 5, rejections: [] }] },
    location: { server: 's_1', assignment: 'x', hosted: true, commits: 2 },
  })
  const batch = builder.build()
  return expectOnly(['CORRUPT', 'UNSUPPORTED_FORMAT'], (damage) => {
    const row = metadataRows([batch])[0]!
    const [column, value] = damage.pick([...row.columns])
    const isJson = /^[[{]/.test(String(value)) && damage.below(2) === 0
    if (damage.below(8) === 0) row.columns.delete(column)
    else
      row.columns.set(
        column,
        isJson ? Buffer.from(JSON.stringify(damage.json(JSON.parse(String(value)))) ?? '') : damage.bytes(value),
      )
    return decodeTablet(damage.below(8) === 0 ? { ...row, row: damage.bytes(row.row) } : row)
  })
})

test('export archives, and each file inside a sound one', () => {
  const origin = { srcInstanceName: 'i', srcInstanceID: 'i', srcTableName: 't', srcTableID: '1', srcCodeVersion: '1' }
  const files = [{ path: 'd/A.rf', bytes: 3, cells: 4, time: 7 }]
  const zip = encodeExport(origin, {
    properties: { a: 'b' },
    tablets: [{ span: {}, time: { type: 'logical', last: 7 }, files }],
  })
  const entries = unzipSync(zip)
  return expectOnly(['CORRUPT', 'UNSUPPORTED_FORMAT', 'TOO_LARGE', 'INVALID_ARGUMENT'], (damage) => {
    const [name, bytes] = damage.pick(Object.entries(entries))
    const inner = () => Buffer.from(zipSync({ ...entries, [name]: damage.bytes(bytes) }, { level: 0 }))
    return decodeExport(damage.below(2) === 0 ? damage.bytes(zip) : inner(), 'x')
  })
})
