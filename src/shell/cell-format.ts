// How the shell prints cells, and reads rows and columns. Accumulo's formatter classes name the forms.

import { isUtf8 } from 'node:buffer'
import { invalidArgument } from '../base/errors.js'
import { safeLine } from '../base/terminal-text.js'
import { escapeBytes, showText } from '../data/bytes.js'
import type { Cell } from '../data/cell.js'
import { isPluginName } from '../iterators/registry.js'
import { pluginFormatter, pluginInterpreter } from './plugins.js'

export interface CellStyle {
  readonly timestamps: boolean
  /** The most bytes shown of each field but the label. */
  readonly fieldBytes?: number | undefined
  /** A field that is valid UTF-8 is shown as text. */
  readonly asText?: boolean | undefined
}

type Formatter = (cell: Cell, style: CellStyle) => string

export function formatKey(cell: Cell, style: CellStyle, showTime: (time: bigint) => string = String): string {
  const column = `${showField(cell.family, style)}:${showField(cell.qualifier, style)}`
  const time = style.timestamps ? ` ${showTime(cell.timestamp)}` : ''
  return `${showField(cell.row, style)} ${column} [${showText(cell.visibility)}]${time}`
}

/** Either way, the result can be typed back in. */
export function showField(bytes: Buffer, { fieldBytes, asText }: Omit<CellStyle, 'timestamps'>): string {
  const shown = fieldBytes === undefined ? bytes : bytes.subarray(0, fieldBytes)
  if (!asText || !isUtf8(bytes)) return escapeBytes(shown)
  // As a stream, the decoder leaves out a character that was cut in two.
  const text = new TextDecoder('utf-8', { ignoreBOM: true }).decode(shown, { stream: true })
  return safeLine(text.replaceAll('\\', '\\\\'))
}

function plain(showTime: (time: bigint) => string): Formatter {
  return (cell, style) => {
    const { value } = cell
    const key = formatKey(cell, style, showTime)
    return value.length === 0 ? key : `${key}\t${showField(value, style)}`
  }
}

/** As `2013/08/26 13:24:08.332`. */
export function localTime(timestamp: bigint | number): string {
  const date = new Date(Number(timestamp))
  if (Number.isNaN(date.getTime())) return String(timestamp)
  const two = (parts: number[]): string[] => parts.map((part) => String(part).padStart(2, '0'))
  const day = two([date.getFullYear(), date.getMonth() + 1, date.getDate()]).join('/')
  const time = two([date.getHours(), date.getMinutes(), date.getSeconds()]).join(':')
  return `${day} ${time}.${String(date.getMilliseconds()).padStart(3, '0')}`
}

const hexFormatter: Formatter = (cell, { timestamps, fieldBytes }) => {
  const hex = (bytes: Buffer): string => bytes.toString('hex', 0, fieldBytes).replace(/.{4}(?=.)/g, '$&-')
  const key = [cell.row, cell.family, cell.qualifier].map(hex).join('  ')
  return `${key} [${showText(cell.visibility)}] ${timestamps ? `${cell.timestamp}  ` : ''}${hex(cell.value)}`
}

function fromHex(word: Buffer): Buffer {
  const digits = word.toString().replaceAll('-', '')
  if (!/^([0-9a-f]{2})*$/i.test(digits)) throw invalidArgument(`"${word}" is not pairs of hexadecimal digits`)
  return Buffer.from(digits, 'hex')
}

const FORMATTERS: Readonly<Record<string, Formatter>> = {
  DefaultFormatter: plain(String),
  DateStringFormatter: plain(localTime),
  HexFormatter: hexFormatter,
}

const INTERPRETERS: Readonly<Record<string, (word: Buffer) => Buffer>> = {
  DefaultScanInterpreter: (word) => word,
  HexScanInterpreter: fromHex,
  HexFormatter: fromHex,
}

async function byClassName<T>(
  kind: string,
  known: Readonly<Record<string, T>>,
  className: string,
  plugin: (className: string) => Promise<T>,
): Promise<T> {
  const name = className.replace(/^org\.apache\.accumulo\.core\.util\.(format|interpret)\./, '')
  if (Object.hasOwn(known, name)) return known[name]!
  if (isPluginName(name)) return plugin(className)
  throw invalidArgument(`There is no ${kind} "${className}". Choose from ${Object.keys(known).join(', ')}.`)
}

export function formatterNamed(className = 'DefaultFormatter'): Promise<Formatter> {
  return byClassName('formatter', FORMATTERS, className, pluginFormatter)
}

export function interpreterNamed(className = 'DefaultScanInterpreter'): Promise<(word: Buffer) => Buffer> {
  return byClassName('interpreter', INTERPRETERS, className, pluginInterpreter)
}
