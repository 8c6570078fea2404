// Reads proxy.thrift, so that the file that clients are generated from is also the one that the proxy obeys.
// It knows only as much of Thrift's language as that file uses.
import { readFileSync } from 'node:fs'
import { assert } from '../../base/errors.js'

/** Thrift's type codes. */
export const enum Code {
  Stop = 0,
  Bool = 2,
  I32 = 8,
  I64 = 10,
  String = 11,
  Struct = 12,
  Map = 13,
  Set = 14,
  List = 15,
}

export type WireType = { readonly code: Code } & (
  | { readonly kind: 'bool' | 'i32' | 'i64' | 'string' | 'binary' }
  | { readonly kind: 'list' | 'set'; readonly element: WireType }
  | { readonly kind: 'map'; readonly key: WireType; readonly value: WireType }
  | { readonly kind: 'enum'; readonly names: ReadonlyMap<number, string>; readonly ids: ReadonlyMap<string, number> }
  | { readonly kind: 'struct'; readonly name: string; readonly fields: readonly Field[] }
)

export interface Field {
  readonly id: number
  readonly name: string
  readonly type: WireType
}

export interface Method {
  readonly oneway: boolean
  readonly args: readonly Field[]
  /** Field 0, unless it is void. */
  readonly result: Field | undefined
  /** By the exception's name. */
  readonly throws: ReadonlyMap<string, Field>
}

const BASE_TYPES: readonly WireType[] = [
  { kind: 'bool', code: Code.Bool },
  { kind: 'i32', code: Code.I32 },
  { kind: 'i64', code: Code.I64 },
  { kind: 'string', code: Code.String },
  { kind: 'binary', code: Code.String },
]
const DECLARATION = /\b(enum|struct|exception|service) (\w+) \{([^}]*)\}/g
const FIELD = /(\d+): (?:optional )?(\w+(?:<[^:]*>)?) (\w+)/g
const METHOD = /^ *(oneway )?(\w+(?:<.*>)?) (\w+)\(([^)]*)\)(?:\s*throws \(([^)]*)\))?/gm

export function readInterface(): ReadonlyMap<string, Method> {
  const source = readFileSync(new URL('../../../proxy.thrift', import.meta.url), 'utf8').replace(/\/\/.*/g, '')
  const types = new Map<string, WireType>(BASE_TYPES.map((type) => [type.kind, type]))
  const methods = new Map<string, Method>()

  const typeOf = (text: string): WireType => {
    const [, kind, first = '', second = ''] = /^(list|set|map)<(?:(\w+), )?(.*)>$/.exec(text) ?? []
    if (kind === 'map') return { kind, code: Code.Map, key: typeOf(first), value: typeOf(second) }
    if (kind === 'list' || kind === 'set')
      return { kind, code: kind === 'set' ? Code.Set : Code.List, element: typeOf(second) }
    const type = types.get(text)
    assert(type, `proxy.thrift uses ${text} before it declares it`)
    return type
  }
  const fieldsOf = (text = ''): Field[] =>
    [...text.matchAll(FIELD)].map(([, id, type, name]) => ({ id: Number(id), name: name!, type: typeOf(type!) }))

  for (const [, keyword, name = '', body = ''] of source.matchAll(DECLARATION)) {
    if (keyword === 'enum') {
      const ids = new Map([...body.matchAll(/(\w+) = (\d+)/g)].map(([, label, id]) => [label!, Number(id)]))
      types.set(name, { kind: 'enum', code: Code.I32, ids, names: new Map([...ids].map(([label, id]) => [id, label])) })
    } else if (keyword !== 'service') {
      types.set(name, { kind: 'struct', code: Code.Struct, name, fields: fieldsOf(body) })
    } else {
      for (const [, oneway, returns, method, args, throws] of body.matchAll(METHOD)) {
        methods.set(method!, {
          oneway: oneway !== undefined,
          args: fieldsOf(args),
          result: returns === 'void' ? undefined : { id: 0, name: 'success', type: typeOf(returns!) },
          throws: new Map(fieldsOf(throws).map((field) => ['name' in field.type ? field.type.name : '', field])),
        })
      }
    }
  }
  return methods
}
