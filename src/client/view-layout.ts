// Where the fields of a view's objects lie in a table, and how objects become cells and cells objects.
import { invalidArgument, messageOf } from '../base/errors.js'
import * as is from '../base/value-checks.js'
import { type BytesLike, copyBytes, EMPTY } from '../data/bytes.js'
import type { Cell } from '../data/cell.js'
import type { Codec } from '../data/codecs.js'
import {
  type AnyLexicoder,
  type InputOf,
  type PartBounds,
  type TupleLexicoder,
  tuple,
  type ValueOf,
} from '../data/lexicoders/composites.js'
import { lexicoder } from '../data/lexicoders/lexicoder.js'
import { type CellOptions, Mutation } from '../data/mutation.js'
import { Range } from '../data/range.js'

/** A codec alone puts the field in the empty family, with its name as the qualifier. */
export type ViewColumn =
  | Codec<unknown, never>
  | { readonly family: BytesLike; readonly qualifier: BytesLike; readonly codec: Codec<unknown, never> }

export interface ViewSchema {
  /** The parts of the row, in order. Several make a `lexicoders.tuple`, and one is the row by itself. */
  readonly key: Readonly<Record<string, AnyLexicoder>>
  readonly columns: Readonly<Record<string, ViewColumn>>
}

type CodecOf<Column> = Column extends { readonly codec: infer Inner } ? Inner : Column
type Flat<Fields> = { [Name in keyof Fields]: Fields[Name] } & {}

export type ViewKey<Schema extends ViewSchema> = {
  readonly [Name in keyof Schema['key']]: InputOf<Schema['key'][Name]>
}

/** What is written. A column that is left out stays as it is. */
export type ViewInput<Schema extends ViewSchema> = Flat<
  ViewKey<Schema> & {
    readonly [Name in keyof Schema['columns']]?: InputOf<CodecOf<Schema['columns'][Name]>> | undefined
  }
>

/** What is read. Any column can be absent: it may never have been written, have expired, or have a label. */
export type ViewRow<Schema extends ViewSchema> = Flat<
  { -readonly [Name in keyof Schema['key']]: ValueOf<Schema['key'][Name]> } & {
    -readonly [Name in keyof Schema['columns']]?: ValueOf<CodecOf<Schema['columns'][Name]>>
  }
>

type Fields = Readonly<Record<string, unknown>>

interface PlacedColumn {
  readonly name: string
  readonly family: Buffer
  readonly qualifier: Buffer
  readonly codec: Codec<unknown, never>
}

const codec = is.such('a codec, such as codecs.text or codecs.json()', (value) => !lexicoder(value))
const placed = is.shape(
  { family: is.bytes, qualifier: is.bytes, codec },
  { required: ['family', 'qualifier', 'codec'] },
)
const someNames = is.rule<object>('needs at least one field', (fields) => Object.keys(fields).length > 0)

export const viewSchema: is.Check = is.all(
  is.shape<ViewSchema>(
    {
      key: is.all(
        is.recordOf(lexicoder),
        someNames,
        is.rule<object>('has a number for a name, and an object does not keep those in order', (parts) =>
          Object.keys(parts).every((name) => !/^\d+$/.test(name)),
        ),
      ),
      columns: is.all(
        is.recordOf((value) => (is.isPlain(value) && !('encode' in value) ? placed(value) : codec(value))),
        someNames,
      ),
    },
    { required: ['key', 'columns'] },
  ),
  is.rule<ViewSchema>('uses one name in both key and columns', ({ key, columns }) =>
    Object.keys(key).every((name) => !Object.hasOwn(columns, name)),
  ),
)

/** The same codec, with the field's name in what it throws. */
function named(name: string, inner: Codec<unknown, never>): Codec<unknown, never> {
  const attempt = <Result>(work: () => Result): Result => {
    try {
      return work()
    } catch (error) {
      throw invalidArgument(`The field ${name}: ${messageOf(error)}`)
    }
  }
  return {
    encode: (value) => attempt(() => inner.encode(value)),
    decode: (bytes) => attempt(() => inner.decode(bytes)),
  }
}

export class ViewLayout {
  readonly columns: readonly PlacedColumn[]
  readonly #keyNames: readonly string[]
  readonly #parts: readonly AnyLexicoder[]
  readonly #tuple: TupleLexicoder<unknown[], unknown[]> | undefined
  readonly #checkFields: is.Check

  constructor({ key, columns }: ViewSchema) {
    this.#keyNames = Object.keys(key)
    this.#parts = Object.entries(key).map(([name, part]) => named(name, part))
    const [first, ...others] = this.#parts
    this.#tuple = others.length > 0 ? (tuple(first!, ...others) as never) : undefined
    this.columns = Object.entries(columns).map(([name, column]) =>
      'encode' in column
        ? { name, family: EMPTY, qualifier: Buffer.from(name), codec: named(name, column) }
        : {
            name,
            family: copyBytes(column.family),
            qualifier: copyBytes(column.qualifier),
            codec: named(name, column.codec),
          },
    )
    const twin = this.columns.find((column) => this.#columnAt(column) !== column)
    if (twin) throw invalidArgument(`The fields ${this.#columnAt(twin)!.name} and ${twin.name} are in the same column`)
    const names = [...this.#keyNames, ...Object.keys(columns)]
    this.#checkFields = is.shape(Object.fromEntries(names.map((name) => [name, is.anything])), { inherits: true })
  }

  /** A whole object may stand for its key. */
  rowOf(fields: Fields): Buffer {
    const values = this.#leading(fields)
    const missing = this.#keyNames[values.length]
    if (missing !== undefined) throw invalidArgument(`The key needs its part ${missing}`)
    return this.#tuple?.encode(values) ?? this.#parts[0]!.encode(values[0] as never)
  }

  rangeOf(fields: Fields, next: PartBounds<unknown> | undefined): Range {
    const values = this.#leading(fields)
    // An undefined tenant must not widen the range to every tenant.
    const stray = this.#keyNames.slice(values.length).find((name) => name in fields)
    if (stray !== undefined) throw invalidArgument(`The range needs a value for ${this.#keyNames[values.length]}`)
    const column = this.columns.find(({ name }) => fields[name] !== undefined)
    if (column && values.length < this.#keyNames.length)
      throw invalidArgument(`A range goes by the key, and ${column.name} is a column`)
    if (this.#tuple) return this.#tuple.range(values as never, next)
    const { start, end, ...bounds } = next ?? {}
    if (values.length > 0 && (start !== undefined || end !== undefined))
      throw invalidArgument('The key has only 1 part')
    if (values.length > 0) return Range.exact(this.rowOf(fields))
    const [from, to] = [start, end].map((value) =>
      value === undefined ? undefined : this.#parts[0]!.encode(value as never),
    )
    return Range.rows(from, to, bounds)
  }

  mutationOf(fields: Fields, options: CellOptions | undefined): Mutation {
    const mutation = new Mutation(this.rowOf(fields))
    for (const { name, family, qualifier, codec } of this.columns) {
      if (fields[name] !== undefined) mutation.put(family, qualifier, codec.encode(fields[name] as never), options)
    }
    if (mutation.updates.length === 0)
      throw invalidArgument('The object has only its key. A row needs at least one column')
    return mutation
  }

  /** Of the versions and labels of a column, the newest counts. */
  objectOf(cells: readonly Cell[]): Fields {
    const { row } = cells[0]!
    const key = this.#tuple?.decode(row) ?? [this.#parts[0]!.decode(row)]
    const newest = new Map<PlacedColumn, Cell>()
    for (const cell of cells) {
      const column = this.#columnAt(cell)
      const earlier = column && newest.get(column)
      if (column && (!earlier || cell.timestamp > earlier.timestamp)) newest.set(column, cell)
    }
    return Object.fromEntries([
      ...this.#keyNames.map((name, at) => [name, key[at]]),
      ...this.columns.flatMap((column) =>
        newest.has(column) ? [[column.name, column.codec.decode(newest.get(column)!.value)]] : [],
      ),
    ])
  }

  #columnAt({ family, qualifier }: Pick<Cell, 'family' | 'qualifier'>): PlacedColumn | undefined {
    return this.columns.find((column) => column.qualifier.equals(qualifier) && column.family.equals(family))
  }

  /** The values of the key's parts, up to the first that is missing. */
  #leading(fields: Fields): unknown[] {
    const flaw = this.#checkFields(fields)
    if (flaw) throw invalidArgument(`An object of this view ${flaw.complaint}`)
    const values = this.#keyNames.map((name) => fields[name])
    return values.includes(undefined) ? values.slice(0, values.indexOf(undefined)) : values
  }
}
