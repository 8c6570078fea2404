import { invalidArgument } from '../../base/errors.js'
import { Slot } from '../../data/cell-batch.js'
import { highWord, lowWord, TIMESTAMP_MAX, TIMESTAMP_MIN } from '../../data/timestamp.js'
import type { CellView } from '../cell-view.js'
import { booleanOption, type IteratorDefinition, readOption } from '../definition.js'
import { defineFilter } from '../filter.js'
import { columnOptions, long, USER } from './options.js'

const ZONE_HOURS: Readonly<Record<string, number>> = {
  GMT: 0,
  UTC: 0,
  Z: 0,
  CET: 1,
  CEST: 2,
  EET: 2,
  EEST: 3,
  JST: 9,
  EST: -5,
  EDT: -4,
  CST: -6,
  CDT: -5,
  MST: -7,
  MDT: -6,
  PST: -8,
  PDT: -7,
}
const DATE = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(?:(?:GMT|UTC)?([+-])([01]?\d|2[0-3]):?([0-5]\d)|([A-Z]+))$/

/** Makes no bigint for a cell. */
function notBefore(least: bigint): (cell: CellView) => boolean {
  if (least <= TIMESTAMP_MIN || least > TIMESTAMP_MAX) return () => least <= TIMESTAMP_MIN
  const [leastHigh, leastLow] = [highWord(least), lowWord(least) >>> 0]
  return ({ batch, position }) => {
    const high = batch.index[position * Slot.Count + Slot.TimeHigh]!
    return high === leastHigh ? batch.index[position * Slot.Count + Slot.TimeLow]! >>> 0 >= leastLow : high > leastHigh
  }
}

function parseBound(text: string): bigint {
  if (text.startsWith('LONG')) return long(text.slice(4))
  const [, year, month, day, hour, minute, second, sign, hours, minutes, zone = ''] = DATE.exec(text) ?? []
  const offsetMinutes = sign ? Number(`${sign}1`) * (Number(hours) * 60 + Number(minutes)) : ZONE_HOURS[zone]! * 60
  const local = Date.parse(`${year}-${month}-${day}T${hour}:${minute}:${second}Z`)
  if (new Date(local).getUTCDate() === Number(day) && !Number.isNaN(offsetMinutes))
    return BigInt(local - offsetMinutes * 60_000)
  throw invalidArgument(
    `${JSON.stringify(text)} is neither like LONG1000 nor a date like 19990101000000GMT or 19990101000000+0100`,
  )
}

export const TIME_FILTERS: readonly IteratorDefinition[] = [
  defineFilter({
    className: `${USER}.AgeOffFilter`,
    shortName: 'ageoff',
    description: 'AgeOffFilter drops cells that are more than ttl milliseconds old',
    options: [
      { name: 'ttl', help: 'time to live, in milliseconds' },
      { name: 'currentTime', help: 'milliseconds to use as the present, instead of the clock' },
    ],
    predicate: (options, { now }) =>
      notBefore(readOption(options, 'currentTime', long, BigInt(Math.floor(now))) - readOption(options, 'ttl', long)),
  }),
  defineFilter({
    className: `${USER}.ColumnAgeOffFilter`,
    shortName: 'colageoff',
    description: 'ColumnAgeOffFilter drops old cells, with a time to live for each column',
    options: [],
    freeOptions: '<col fam>[:<col qual>] <milliseconds to live>',
    predicate({ negate: _, ...columns }, { now }) {
      const tests = columnOptions(columns, (ttl) => notBefore(BigInt(Math.floor(now)) - long(ttl)))
      return (cell) => tests.get(cell.batch, cell.position)?.(cell) ?? true
    },
  }),
  defineFilter({
    className: `${USER}.TimestampFilter`,
    shortName: 'tsfilter',
    description: 'TimestampFilter keeps cells whose timestamps lie between two bounds',
    options: [
      { name: 'start', help: 'yyyyMMddHHmmssz or LONG<number>' },
      { name: 'end', help: 'yyyyMMddHHmmssz or LONG<number>' },
      { name: 'startInclusive', help: 'default true' },
      { name: 'endInclusive', help: 'default true' },
    ],
    predicate(options) {
      if (options.start === undefined && options.end === undefined)
        throw invalidArgument('It needs the option start, end or both')
      const start = readOption(options, 'start', parseBound, TIMESTAMP_MIN - 1n)
      const end = readOption(options, 'end', parseBound, TIMESTAMP_MAX + 1n)
      const begun = notBefore(booleanOption(options, 'startInclusive', true) ? start : start + 1n)
      const over = notBefore(booleanOption(options, 'endInclusive', true) ? end + 1n : end)
      return (cell) => begun(cell) && !over(cell)
    },
  }),
]
