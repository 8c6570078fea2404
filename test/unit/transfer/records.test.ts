import { gzipSync } from 'node:zlib'
import iconv from 'iconv-lite'
import { describe, expect, it } from 'vitest'
import { useStore } from './support.js'

const store = useStore()
const cellsOf = async (content, options) => store.cells(await store.load(content, { row: ['id'], ...options }))

const CLEAN = 'id,name,n\n1,José Müller,1.50\n2,Zoë,007\n'
const JSONL = '{"id":1,"name":"José Müller","n":1.50}\n{"n":"007","ID":"2","name":"Zo\\u00eb"}\n'
const CELLS = ['1 n: [] 1.50', '1 name: [] José Müller', '2 n: [] 007', '2 name: [] Zoë']

describe('files as people save them', () => {
  it.each([
    ['clean', CLEAN],
    ['a byte-order mark', `\uFEFF${CLEAN}`],
    ['UTF-16 with a mark', iconv.encode(CLEAN, 'utf-16le', { addBOM: true })],
    ['UTF-16 without one', iconv.encode(CLEAN, 'utf-16be')],
    ['UTF-32', iconv.encode(CLEAN, 'utf-32le', { addBOM: true })],
    ['a Windows code page', iconv.encode(CLEAN, 'windows-1252')],
    ['semicolons', CLEAN.replaceAll(',', ';')],
    ['a sep= line', `sep=;\n${CLEAN.replaceAll(',', ';')}`],
    ['a space after each comma', CLEAN.replaceAll(',', ', ').replace('Zoë', '"Zoë"')],
    ['a space after most commas', CLEAN.replaceAll(',', ', ').replace(' Zoë', '"Zoë"')],
    ['tabs', CLEAN.replaceAll(',', '\t')],
    ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
    ['CR', CLEAN.replaceAll('\n', '\r')],
    ['blank rows', `\n${CLEAN.replaceAll('\n', '\n,,\n \n')}`],
    ['a title', `People, by id\n\n${CLEAN}`],
    ['a padded title', `People,,\n${CLEAN}`],
    ['empty columns', CLEAN.replace(/^(.+)$/gm, ',$1,,')],
    ['a loosely typed header', CLEAN.replace('id,name', ' ID , name')],
    ['no last line break', CLEAN.trimEnd()],
    ['gzip', gzipSync(CLEAN)],
    ['JSON Lines', JSONL],
    ['JSON Lines in UTF-16 with CRLF', iconv.encode(JSONL.replaceAll('\n', '\r\n\r\n'), 'utf-16le', { addBOM: true })],
    ['a JSON array', `[\n${JSONL.replace('\n', ',\n')}]\n`],
  ])('%s', async (_, content) => {
    expect(await cellsOf(content, { chunkBytes: 1 })).toEqual(CELLS)
  })

  it('finds a code page that shows only late, and says which it chose', async () => {
    const rows = Array.from({ length: 20_000 }, (_, at) => `${at},plain\n`).join('')
    const cells = await cellsOf(iconv.encode(`id,v\n${rows}z,5 €\n`, 'windows-1252'))
    expect(cells.at(-1)).toBe('z v: [] 5 €')
    expect(store.notices.join()).toContain('windows-1252: line 20002')
  })

  it.each([
    ['an escape sequence', '\x9b', '\\u009b'],
    ['a mark that reverses text', '\u202e', '\\u202e'],
    ['a line separator', '\u2028', '\\u2028'],
  ])('spells out %s in a notice', async (_, character, spelled) => {
    await cellsOf(`Ti${character}tle\n\n${CLEAN}`)
    expect(store.notices).toEqual([`Skipped line 1, above the header: "Ti${spelled}tle"`])
  })

  it('never reads Cyrillic as Western text', async () => {
    const bytes = iconv.encode('id,v\n1,Пётр\n', 'windows-1251')
    await expect(cellsOf(bytes)).rejects.toThrow(/line 2: .*--encoding/)
    expect(await cellsOf(bytes, { encoding: 'windows-1251' })).toEqual(['1 v: [] Пётр'])
  })

  it.each([
    ['Chinese', iconv.encode('{"id":"a","name":"店旦凳句店旦凳句店旦凳"}', 'gbk')],
    ['a DOS code page', iconv.encode('id,v\n1,José\n', 'cp850')],
    ['UTF-8 with a stray byte', Buffer.concat([Buffer.from('id,v\n1,Sâbä '), Buffer.from([0xeb, 10])])],
  ])('asks for the encoding of a little of %s', async (_, bytes) => {
    await expect(cellsOf(bytes)).rejects.toThrow('--encoding')
  })

  it('points out a row of totals', async () => {
    expect(await cellsOf('id,n\n1,2\nTotal,2\n')).toEqual(['1 n: [] 2', 'Total n: [] 2'])
    expect(store.notices.join()).toContain('looks like a total')
  })

  it('keeps values as typed', async () => {
    expect(await cellsOf('id,a,b,c\n1, x ,"l\n""m""",\n')).toEqual(['1 a: []  x ', '1 b: [] l\n"m"', '1 c: [] '])
    expect(await cellsOf('id\tv\n1\t5" disk\n')).toEqual(['1 v: [] 5" disk'])
    expect(await cellsOf('{"id":9007199254740993,"__proto__":1E400,"b":{ "}\\"":[1.0, {}] },"c":null,"d":[]}')).toEqual(
      ['9007199254740993 __proto__: [] 1E400', '9007199254740993 b: [] {"}\\"":[1.0,{}]}', '9007199254740993 d: [] []'],
    )
  })
})

describe('a fault', () => {
  it.each([
    ['id,a,a\n1,2,3\n', 1, 'Two columns are named "a"', 0],
    ['key,a\n1,2\n', 2, 'There is no column "id". The columns are "key", "a"', 0],
    ['id,a\n1,"x\ny"\n\n,2\n', 5, 'The row key is missing', 1],
    ['id,a\n1,x\n2,"y\n3,z\n', 3, 'never closes', 1],
    ['id,a\n1,x\n2,"y\n3,"z"\n', 3, 'is not closed', 1],
    ['id,a\n1,x\n2,y,z\n', 3, 'has 3 fields, but the header has 2', 1],
    ['id,a\n1,x\n2\n', 3, 'has 1 field,', 1],
    ['id,,a\n1,x,y\n', 2, 'has no name', 0],
    ['id,a\n1,x\nid,a\n', 3, 'The header appears again', 1],
    ['id,a\n1,x\n2,y\n1,z\n', 4, 'An earlier record has the row key "1"', 2],
    [Buffer.concat([Buffer.from('id,a\n1,é\n2,'), Buffer.from([0xe9, 10])]), 3, 'not valid utf-8', 0],
    ['{"id":1}\n{"id":2,"a":1,"a":2}\n', 2, 'Two columns are named "a"', 1],
    ['{"id":1}\n{"id":2,}\n', 2, 'Not valid JSON', 1],
    ['{"id":1}\n{"id":2\n{"id":3}\n', 2, 'never closes', 1],
    ['{"id":1}\n{"id":2,"a":"\\ud800"}\n', 2, 'surrogate', 1],
    ['[{"id":1},\n2]', 2, 'must be a JSON object', 1],
    ['[{"id":1},\n{"id":2}', 2, 'ends before its array', 2],
  ])('in %j is told with its line, after the records before it are written', async (content, line, cause, written) => {
    const table = store.newName()
    const { message } = await store.load(content, { table, row: ['id'] }).catch((error) => error)
    expect(message).toMatch(new RegExp(`^in, line ${line}: .* ${written} records? (was|were) written\\.$`))
    expect(message).toContain(cause)
    if (written === 0) expect(await store.db.tables.exists(table)).toBe(false)
    else expect(await store.cells(table)).toHaveLength(written)
  })

  it.each([
    [gzipSync(CLEAN).subarray(0, -9), 'cut short'],
    ['PK\x03\x04', 'workbook'],
    ['', 'no records'],
  ])('of the whole file is named', async (content, cause) => {
    await expect(cellsOf(content)).rejects.toThrow(cause)
  })
})

describe('row keys and labels', () => {
  const REPEATED = 'id,k,v\n1,p,x\n1,q,y\n'

  it('keeps records that repeat a key in the way asked for', async () => {
    for (const row of [['id', 'K'], ['id,k']]) {
      expect(await cellsOf(REPEATED, { row })).toEqual(['1:p v: [] x', '1:q v: [] y'])
    }
    expect(await cellsOf(REPEATED, { repeats: 'last' })).toEqual(['1 k: [] q', '1 v: [] y'])
    expect((await cellsOf(REPEATED, { repeats: 'keep' })).slice(2)).toEqual([
      '1 v:0000000001 [] x',
      '1 v:0000000002 [] y',
    ])
    expect(await cellsOf('v\nx\nx\n', { row: [], numberRows: true })).toEqual([
      '0000000001 v: [] x',
      '0000000002 v: [] x',
    ])
  })

  it('keeps a record that has only a key', async () => {
    expect(await cellsOf('id,v\n1,\n', { skipEmpty: true })).toEqual(['1 : [] '])
  })

  it('labels cells, and leaves none unlabelled by accident', async () => {
    const file = 'id,v,who\n1,x,a&b\n2,y,\n'
    expect(await cellsOf('id,v\n1,x\n', { label: 'a' })).toEqual(['1 v: [a] x'])
    expect(await cellsOf(file, { labelColumn: 'Who', label: 'b' })).toEqual(['1 v: [a&b] x', '2 v: [b] y'])
    await expect(cellsOf(file, { labelColumn: 'who' })).rejects.toThrow('line 3: The label is missing')
    await expect(cellsOf('id,who\n1,a|b&c\n', { labelColumn: 'who' })).rejects.toThrow(/line 2: .*label/)
  })
})
