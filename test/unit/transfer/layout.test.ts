import { describe, expect, it } from 'vitest'
import { preview } from '../../../src/transfer/preview.js'
import { useStore } from './support.js'

const store = useStore()

/** The records as objects, in the order of their keys. */
async function recordsOf(content, options = {}) {
  const table = await store.load(content, { numberRows: !options.row, ...options })
  const rows = new Map()
  for (const { row, family, value } of await store.db.scan(table).toArray())
    rows.set(`${row}`, { ...rows.get(`${row}`), [`${family}`]: `${value}` })
  return [...rows.values()]
}

const PEOPLE = [
  { id: '1', name: 'Ann' },
  { id: '2', name: 'Bo' },
]

describe('the header', () => {
  it.each([
    ['id,name\n1,Ann\n2,Bo\n', {}],
    ['People\nid,name\n1,Ann\n2,Bo\n', {}],
    ['People of 2024\nBy id\n\nid;name\n1;Ann\n2;Bo\n', {}],
    ['1,Ann\n2,Bo\n', { columns: ['id', 'name'] }],
    ['id,name\n1,Ann\n2,Bo\n', { columns: ['id', 'name'] }],
    ['a,a\r\n1,Ann\r\n2,Bo\r\n', { columns: ['id', 'name'], skipLines: 1 }],
    ['an "open quote\r\n"x,y,z\r\nid,name\r\n1,Ann\r\n2,Bo', { skipLines: 2 }],
    ['# a,"b\nid,name\n1,Ann\n#3,Cy\n2,Bo\n# end', { comment: '#' }],
  ])('of %j is found with %j', async (content, options) => {
    expect(await recordsOf(content, { chunkBytes: 1, ...options })).toEqual(PEOPLE)
  })

  it.each([',score\n0,10\n1,20\n', '"","score"\n"0",10\n"1",20\n', ',score\n\n0,10\n\n1,20\n'])(
    'may leave the index without a name, as in %j',
    async (content) => {
      expect(await recordsOf(content)).toEqual([
        { column1: '0', score: '10' },
        { column1: '1', score: '20' },
      ])
      expect(await recordsOf(content, { row: ['column1'] })).toEqual([{ score: '10' }, { score: '20' }])
      expect(await recordsOf(content, { row: ['score'] })).toEqual([{ column1: '0' }, { column1: '1' }])
    },
  )

  it('may have one name, or numbers for names', async () => {
    const titles = ['Alpha', 'Beta', 'Home | Shop', 'News | Shop']
    expect(await recordsOf(`title\n${titles.join('\n')}`)).toEqual(titles.map((title) => ({ title })))
    expect(await recordsOf('name\nLee, Ann\nRay, Bo', { header: true })).toEqual([
      { name: 'Lee, Ann' },
      { name: 'Ray, Bo' },
    ])
    expect(await recordsOf('land,2019,2020\nPeru,1.5,2\n')).toEqual([{ land: 'Peru', 2019: '1.5', 2020: '2' }])
    expect(await recordsOf('0,1\n5,6\n')).toEqual([{ 0: '5', 1: '6' }])
    expect(await recordsOf('7,3\n5,6\n', { header: true })).toEqual([{ 7: '5', 3: '6' }])
  })

  it.each([
    ['1,Ann,Oslo\n2,Bo,Lima\n', '--no-header'],
    ['Ann,2024-01-05\nBo,2023-11-30\n', '--no-header'],
    ['Ann,Oslo\nBo,Oslo\n', '--no-header'],
    ['5\n6\n7\n', '--no-header'],
    ['name\nLee, Ann\nRay, Bo\n', '--skip-lines 1'],
    ['tags\na|b\nc|d\n', '--skip-lines 1'],
    ['name,\nAnn,1\nBo,2\n', '--skip-lines 1'],
    ['People\n1,Ann\n2,Bo\n', '--skip-lines 1'],
  ])('of %j is not guessed at the cost of a record', async (content, flag) => {
    const { message } = await recordsOf(content).catch((error) => error)
    expect(message).toMatch(/^in, line 1: .*--header.* 0 records were written\.$/)
    expect(message).toContain(flag)
  })

  it('is reported where nothing tells it from a record', async () => {
    await recordsOf('Ann,Oslo\nBo,Lima\n')
    expect(store.notices).toEqual([expect.stringMatching(/^Took line 1 as the header: "Ann,Oslo".*--no-header/)])
    expect(await recordsOf('Ann,Oslo\n', { header: false })).toEqual([{ column1: 'Ann', column2: 'Oslo' }])
  })

  it('leaves lines their numbers', async () => {
    const options = { skipLines: 1, comment: '#' }
    await expect(recordsOf('x\n#\nid,v\n#\n1,a\n#\n2\n', options)).rejects.toThrow('line 7: ')
  })
})

describe('delimiters and quotes', () => {
  it.each(['in', 'in.tsv'])('%s is cut at its tabs, though commas fit too', async (name) => {
    expect(await recordsOf('a, b,c\tcity\nx, y,z\tOslo\n', { name })).toEqual([{ 'a, b,c': 'x, y,z', city: 'Oslo' }])
  })

  it('keeps the commas of a TSV file with one column', async () => {
    expect(await recordsOf('name\nLee, Ann\nRay, Bo\n', { name: 'a.tsv' })).toEqual([
      { name: 'Lee, Ann' },
      { name: 'Ray, Bo' },
    ])
  })

  it.each([0, 700])('reads a quote within a field alike after %i records', async (count) => {
    const filler = `0,${'x'.repeat(100)}\n`.repeat(count)
    const csv = await recordsOf(`id,v\n${filler}1,24" monitor\n2,"a, ""b"""\n3,"""c"" d"\n`)
    expect(csv.slice(count).map(({ v }) => v)).toEqual(['24" monitor', 'a, "b"', '"c" d'])
    const tsv = await recordsOf(`id,v\n${filler}1,24" monitor\n2,"Heroes" by Bowie\n`.replaceAll(',', '\t'))
    expect(tsv.slice(count).map(({ v }) => v)).toEqual(['24" monitor', '"Heroes" by Bowie'])
  })

  it('lets no open quote swallow records of TSV', async () => {
    await expect(recordsOf('id\tv\n1\t"a\n2\t"b" c\n')).rejects.toThrow('line 2: A quote')
  })
})

describe('JSON', () => {
  const LIST = '[{"id":1,"name":"Ann"},\n{"id":2,"name":"Bo"}]'

  it.each([
    [`{"data":${LIST}}`, {}],
    [`{"type":"FeatureCollection","bbox":[1,2],"features":${LIST}}`, {}],
    [`{"note":"]\\"[{","users":${LIST},"next":null}`, {}],
    [`{"links":[{"a":1}],"response":{"docs":${LIST}}}`, {}],
    [`{"a":[{"x":1}],"b":{"c":${LIST}}}`, { recordsIn: 'b.c' }],
  ])('has its records within %s', async (content, options) => {
    expect(await recordsOf(content, { chunkBytes: 1, ...options })).toEqual(PEOPLE)
    expect(store.notices).toEqual([expect.stringContaining('Read the records in')])
  })

  it('keeps the list of a record as its value', async () => {
    const order = '{"id":1,"items":[{"n":2}]}\n'
    expect(await recordsOf(order, { row: ['id'] })).toEqual([{ items: '[{"n":2}]' }])
    expect(await recordsOf(order, { format: 'jsonl' })).toEqual([{ id: '1', items: '[{"n":2}]' }])
    expect(await recordsOf(order + order)).toHaveLength(2)
  })

  it.each([
    [`{"a":${LIST},"b":${LIST}}`, '--records-in'],
    [`{"data":${LIST},"next":`, 'cut short'],
    ['{\n"data":\n[{"a":1},\n2]}', 'line 4: '],
    ['{"data":[]}', 'no records'],
  ])('%s is refused', async (content, cause) => {
    await expect(recordsOf(content)).rejects.toThrow(cause)
  })

  it('may have a string of millions of escapes', async () => {
    const v = '\n'.repeat(4e6)
    expect((await recordsOf(JSON.stringify({ v })))[0].v === v).toBe(true)
  })
})

it.each([
  ['ARROW1\0\0\xff\xff\xff\xff', 'Arrow'],
  ['SQLite format 3\0', 'SQLite'],
  ['\x28\xb5\x2f\xfd\x04\x58', 'Zstandard'],
  ['\x93\x01\x02\n\x03\x04\xfe\x05', 'binary data'],
])('names the binary file %j, and not its encoding', async (content, name) => {
  const { message } = await recordsOf(Buffer.from(content, 'latin1')).catch((error) => error)
  expect(message).toContain(name)
  expect(message).not.toContain('encoding')
})

describe('a record that a constraint rejects', () => {
  async function refusal(constraint, value, key = '2') {
    const table = store.newName()
    await store.db.tables.create(table)
    if (constraint) await store.db.constraints.add(constraint, { table })
    const error = await store.load(`id,v\n1,5\n${key},${value}\n3,6\n`, { table, row: ['id'] }).catch((error) => error)
    expect(error.code).toBe('MUTATIONS_REJECTED')
    return [error.message, (await store.cells(table)).length]
  }

  it('stops the load at its line', async () => {
    const message = expect.stringMatching(/^in, line 3: A constraint .* 1 record was written\.$/)
    expect(await refusal(undefined, '5', 'k'.repeat(1_100_000))).toEqual([message, 1])
    expect(await refusal('numeric', 'x')).toEqual([message, 1])
  })

  it('is named, with a true count, where only the server can judge it', async () => {
    const message = expect.stringMatching(/^in, line 3: .* up to line 4 are stored\. 2 records were written\.$/)
    const memory = (await store.db.settings.get())['tserver.memory.maps.max']
    expect(memory).toBe('256M')
    expect(await refusal('mutationsize', 'x'.repeat(2 ** 20))).toEqual([message, 2])
  })
})

it('shows the first records in a dry run', async () => {
  const lines = []
  const rows = Array.from({ length: 20 }, (_, at) => `${at};\x1b${at}\n`).join('')
  const input = {
    name: 'in',
    bytes: (async function* () {
      yield Buffer.from(`id;v\n${rows}broken\n`)
    })(),
  }
  await preview(input, { table: '', row: ['id'], label: 'a', notify: () => {} }, (line) => lines.push(line))
  expect(lines.slice(0, 2)).toEqual([
    'The file is read as text with the delimiter ";".',
    'Line 2: row "0"\n  "v" ["a"] = "\\u001b0"',
  ])
  expect(lines.slice(11)).toEqual(['These are the first 10 records. Nothing was written.'])
})
