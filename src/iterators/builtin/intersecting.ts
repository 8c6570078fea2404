// Finds the documents of each row that hold all of some terms, by letting the terms' cursors leap over one another.
import { invalidArgument } from '../../base/errors.js'
import { BatchBuilder } from '../../data/batch-builder.js'
import { EMPTY, prefixEnd, successor, toBytes } from '../../data/bytes.js'
import { Slot } from '../../data/cell-batch.js'
import { Key } from '../../data/key.js'
import { Cursor } from '../cursor.js'
import { type IteratorDefinition, type IteratorOptions, type OptionDescription, readOption } from '../definition.js'
import {
  ALL_FAMILIES,
  BATCH_BYTES_MAX,
  type CellIterator,
  type CellSource,
  type IteratorEnvironment,
} from '../iterator.js'
import { aroundMarkers, clipped, generated } from './generated.js'
import { wholeGroups } from './groups.js'
import { base64, CORE, USER } from './options.js'

/** Each term reads through a stack of its own. */
const TERMS_MAX = 256
const BATCH_MATCHES_MAX = 256

interface Place {
  readonly row: Buffer
  readonly doc: Buffer
}

/** How an index is laid out in a row. */
interface Layout {
  /** The family of a term's cells, and what their qualifiers start with. */
  columnOf(term: Buffer): { readonly family: Buffer; readonly prefix: Buffer }
  /** The document that the rest of such a qualifier names. */
  docOf(rest: Buffer): Buffer
  /** Where to look for the next document. */
  after(doc: Buffer): Buffer
  /** `documents` only moves forward. */
  emit(match: Place, output: BatchBuilder, documents: Cursor): Promise<void> | void
}

class Postings {
  readonly cursor: Cursor
  readonly #layout: Layout
  readonly #family: Buffer
  readonly #prefix: Buffer

  constructor(source: CellSource, layout: Layout, term: Buffer) {
    const { family, prefix } = layout.columnOf(term)
    this.cursor = new Cursor(source())
    this.#layout = layout
    this.#family = family
    this.#prefix = prefix
  }

  /** The first document of that row at or after the place. */
  async inRow({ row, doc }: Place): Promise<Buffer | undefined> {
    const { cursor } = this
    const prefix = this.#prefix
    await cursor.skipTo(Key.first({ row, family: this.#family, qualifier: Buffer.concat([prefix, doc]) }))
    if (!cursor.valid || !cursor.field(Slot.Row).equals(row) || !cursor.field(Slot.Family).equals(this.#family))
      return undefined
    const qualifier = cursor.field(Slot.Qualifier)
    return qualifier.subarray(0, prefix.length).equals(prefix)
      ? this.#layout.docOf(qualifier.subarray(prefix.length))
      : undefined
  }

  /** The place itself if the term is there, and otherwise the next at which it may be. Undefined at the end. */
  async leap(place: Place): Promise<Place | undefined> {
    const doc = await this.inRow(place)
    if (doc) return doc.equals(place.doc) ? place : { row: place.row, doc }
    if (!this.cursor.valid) return undefined
    const row = this.cursor.field(Slot.Row)
    return { row: row.equals(place.row) ? successor(row) : row, doc: EMPTY }
  }
}

function intersect(
  source: CellSource,
  options: IteratorOptions,
  { pace }: IteratorEnvironment,
  layout: Layout,
): CellIterator {
  const terms = readOption(options, 'columnFamilies', (text) =>
    text
      .replace(/\r?\n$/, '')
      .split(/\r?\n/)
      .map(base64),
  )
  const flags = readOption(options, 'notFlag', (text) => base64(text.replace(/\s/g, '')), Buffer.alloc(terms.length))
  if (terms.length > TERMS_MAX) throw invalidArgument(`There are ${terms.length} terms, and the most is ${TERMS_MAX}`)
  if (flags.length !== terms.length)
    throw invalidArgument(`The option notFlag has ${flags.length} flags for ${terms.length} terms`)
  const all = terms.map((term) => new Postings(source, layout, term))
  const wanted = all.filter((_, at) => flags[at] !== 1)
  const unwanted = all.filter((_, at) => flags[at] === 1)
  if (wanted.length === 0) throw invalidArgument('At least one term must not be negated')
  const documents = new Cursor(source())
  const isExcluded = async (place: Place): Promise<boolean> => {
    for (const term of unwanted) if ((await term.inRow(place))?.equals(place.doc)) return true
    return false
  }
  const matches = generated(async function* (rows) {
    for (const cursor of [documents, ...all.map((term) => term.cursor)]) await cursor.seek(rows, ALL_FAMILIES)
    let output = new BatchBuilder()
    let place: Place | undefined = { row: rows.start?.row ?? EMPTY, doc: EMPTY }
    for (let turn = 0, agreeing = 0; place; turn = (turn + 1) % wanted.length) {
      await pace()
      const next: Place | undefined = await wanted[turn]!.leap(place)
      agreeing = next === place ? agreeing + 1 : 0
      place = next
      if (!place || agreeing < wanted.length) continue
      if (!(await isExcluded(place))) await layout.emit(place, output, documents)
      place = { row: place.row, doc: layout.after(place.doc) }
      agreeing = 0
      if (output.count < BATCH_MATCHES_MAX && output.sizeBytes < BATCH_BYTES_MAX) continue
      yield output.build()
      output = new BatchBuilder()
    }
    yield output.build()
  })
  return clipped(matches, (range) => wholeGroups(range, 'row'))
}

const TERM_PER_FAMILY: Layout = {
  columnOf: (term) => ({ family: term, prefix: EMPTY }),
  docOf: (qualifier) => qualifier,
  after: successor,
  emit: ({ row, doc }, output) => output.addKey(new Key({ row, qualifier: doc })),
}

/** A document is `TYPE\0ID\0`. One that is missing, or hidden by its label, is left out. */
function indexedDocuments({ indexFamily = 'i', docFamily = 'e' }: IteratorOptions): Layout {
  return {
    columnOf: (term) => ({ family: toBytes(indexFamily), prefix: successor(term) }),
    docOf(rest): Buffer {
      const end = rest.indexOf(0, rest.indexOf(0) + 1)
      if (end < 0) throw invalidArgument('A qualifier of the index is not TERM\\0TYPE\\0ID\\0INFO')
      return rest.subarray(0, end + 1)
    },
    after: (doc) => prefixEnd(doc)!,
    async emit({ row, doc }, output, documents): Promise<void> {
      const cut = doc.indexOf(0)
      const family = Buffer.concat([toBytes(`${docFamily}\0`), doc.subarray(0, cut)])
      const start = Key.first({ row, family, qualifier: doc.subarray(cut + 1, -1) })
      await documents.skipTo(start)
      if (!documents.valid || Key.compare(documents.key, start.following('qualifier')) >= 0) return
      const qualifier = Buffer.concat([toBytes('\0'), doc])
      output.addKey(new Key({ row, family: indexFamily, qualifier }), documents.field(Slot.Value))
    },
  }
}

const TERM_OPTIONS: readonly OptionDescription[] = [
  { name: 'columnFamilies', help: 'the terms in Base64, each followed by a newline' },
  { name: 'notFlag', help: 'Base64 of a byte for each term; 1 means that it must be absent' },
]

export const INTERSECTING_ITERATORS: readonly IteratorDefinition[] = [
  {
    className: `${USER}.IntersectingIterator`,
    shortName: 'intersect',
    aliases: [`${CORE}.IntersectingIterator`],
    description: 'IntersectingIterator finds the qualifiers that all the given families of a row share',
    options: TERM_OPTIONS,
    undescribed: true,
    create: (source, options, environment) =>
      aroundMarkers(source, environment, (live) => intersect(live, options, environment, TERM_PER_FAMILY)),
  },
  {
    className: `${USER}.IndexedDocIterator`,
    shortName: 'indexeddoc',
    aliases: [`${CORE}.FamilyIntersectingIterator`, 'FamilyIntersectingIterator'],
    description: 'IndexedDocIterator gives the documents of a row that hold all the given terms',
    options: [...TERM_OPTIONS, { name: 'indexFamily', help: 'default i' }, { name: 'docFamily', help: 'default e' }],
    undescribed: true,
    create: (source, options, environment) =>
      aroundMarkers(source, environment, (live) => intersect(live, options, environment, indexedDocuments(options))),
  },
]
