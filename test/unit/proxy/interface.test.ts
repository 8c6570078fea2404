import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { conformanceDirectory } from '../../support/conformance.js'
import { METHODS, type Untyped } from './support.js'

const reference = (name: string) =>
  JSON.parse(readFileSync(join(conformanceDirectory!, '..', 'reference', name), 'utf8'))
const source = readFileSync(new URL('../../../proxy.thrift', import.meta.url), 'utf8')

test('the interface has the 77 methods of 1.6 and the 23 for namespaces', () => {
  expect(METHODS.size).toBe(100)
})

describe.skipIf(!conformanceDirectory).each(['proxy-wire.json', 'proxy-wire-2.json'])('against %s', (file) => {
  const isNewest = file.includes('2')

  test('every method, field, enum value and exception has its id, name and type', () => {
    const wire = reference(file)
    const seen = new Set<string>()
    const sameFields = (ours: Untyped, theirs: Untyped[], place: string) => {
      if (isNewest) expect(ours.length, place).toBe(theirs.length)
      for (const { id, name, type } of theirs) {
        const field = ours.find((each) => each.id === id)
        const isSecret = name === 'sharedSecret'
        expect(field?.name, `${place} ${id}`).toBe(isSecret ? 'login' : name)
        sameType(field.type, isSecret ? { kind: 'binary' } : type, `${place}.${name}`)
      }
    }
    const sameType = (ours: Untyped, theirs: Untyped, place: string) => {
      expect(ours.kind, place).toBe(theirs.kind)
      for (const part of ['element', 'key', 'value']) if (theirs[part]) sameType(ours[part], theirs[part], place)
      if (theirs.name) seen.add(theirs.name)
      if (theirs.kind === 'enum') {
        expect(Object.fromEntries(ours.ids), place)[isNewest ? 'toEqual' : 'toMatchObject'](wire.enums[theirs.name])
      } else if (theirs.kind === 'struct') {
        expect(ours.name, place).toBe(theirs.name)
        sameFields(ours.fields, wire.structs[theirs.name] ?? wire.exceptions[theirs.name], theirs.name)
      }
    }

    expect(Object.keys(wire.methods)).toHaveLength(isNewest ? 99 : 77)
    for (const [name, theirs] of Object.entries<Untyped>(wire.methods)) {
      const ours = METHODS.get(name)!
      expect(ours.oneway, name).toBe(theirs.oneway)
      sameType(ours.result?.type ?? { kind: 'void' }, theirs.returns, name)
      sameFields(ours.args, theirs.args, name)
      expect(ours.throws.size, name).toBe(theirs.throws.length)
      const slots = theirs.throws.map((slot) => ({ ...slot, type: { kind: 'struct', name: slot.exception } }))
      sameFields([...ours.throws.values()], slots, `${name} throws`)
    }
    expect([...seen].sort()).toEqual(Object.keys({ ...wire.enums, ...wire.structs, ...wire.exceptions }).sort())
  })

  test('the same fields are optional, with the same defaults', () => {
    const wire = reference(file)
    const declared = (text: string, { id, name }) => {
      const [, optional, fallback] = new RegExp(`\\b${id}: (optional )?[^:]*? ${name}(?: = (\\w+))?[,)]`).exec(text)!
      return [optional !== undefined, fallback]
    }
    const lists = [
      ...Object.entries<Untyped>(wire.structs).map(([name, fields]) => [`struct ${name} {`, fields]),
      ...Object.entries<Untyped>(wire.methods).map(([name, { args }]) => [` ${name}(`, args.slice(1)]),
    ]
    for (const [opening, fields] of lists) {
      const text = source.slice(source.indexOf(opening))
      for (const field of fields)
        expect(declared(text, field), opening).toEqual([field.optional, field.default?.toString()])
    }
  })
})
