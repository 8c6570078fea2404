// The package names and option syntax that several built-ins share.
import { invalidArgument } from '../../base/errors.js'
import { type BytesLike, toBytes } from '../../data/bytes.js'
import { ColumnMap, parseColumns } from '../column-set.js'
import { type IteratorOptions, readOption } from '../definition.js'
import { parseLong } from './long-arrays.js'

export const CORE = 'org.apache.accumulo.core.iterators'
export const USER = `${CORE}.user`
const AUTHORIZATIONS_HEADER = '!AUTH1:'

export function wholeNumber(least: number): (text: string) => number {
  return (text) => {
    if (/^\+?\d+$/.test(text) && Number(text) >= least) return Number(text)
    throw invalidArgument(`${JSON.stringify(text)} is not a whole number of at least ${least}`)
  }
}

export function long(text: string): bigint {
  const value = parseLong(text)
  if (value === undefined) throw invalidArgument(`${JSON.stringify(text)} is not a 64-bit integer`)
  return value
}

export function byteSize(text: string): number {
  const [, digits, unit = ''] = /^(\d+)([BKMG]?)$/.exec(text.toUpperCase()) ?? []
  if (Number(digits) > 0) return Number(digits) * 1024 ** 'BKMG'.indexOf(unit)
  throw invalidArgument(`${JSON.stringify(text)} is not a size above zero, such as 512K or 64M`)
}

export function base64(text: string): Buffer {
  if (/^[A-Za-z0-9+/]*={0,2}$/.test(text)) return Buffer.from(text, 'base64')
  throw invalidArgument(`${JSON.stringify(text)} is not Base64`)
}

export function parseAuthorizations(text: string): Buffer[] {
  const encoded = text.startsWith(AUTHORIZATIONS_HEADER)
  const terms = text.slice(encoded ? AUTHORIZATIONS_HEADER.length : 0).split(',')
  return terms
    .map((term) => term.trim())
    .filter((term) => term !== '')
    .map(encoded ? base64 : toBytes)
}

export function formatAuthorizations(terms: readonly BytesLike[]): string {
  return (
    AUTHORIZATIONS_HEADER +
    terms
      .map(toBytes)
      .sort(Buffer.compare)
      .map((term) => term.toString('base64'))
      .join(',')
  )
}

/** Reads options whose names are encoded columns. */
export function columnOptions<T>(options: IteratorOptions, parse: (text: string) => T): ColumnMap<T> {
  return new ColumnMap(
    Object.keys(options).flatMap((name) => {
      const value = readOption(options, name, parse)
      return parseColumns(name).map((column) => ({ ...column, value }))
    }),
  )
}
