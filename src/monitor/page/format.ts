const NONE = '–'
const whole = new Intl.NumberFormat('en-US', { maximumFractionDigits: 0 })
const short = new Intl.NumberFormat('en-US', { notation: 'compact', maximumSignificantDigits: 3 })
const threeDigits = new Intl.NumberFormat('en-US', { maximumSignificantDigits: 3 })
const BYTE_UNITS: readonly string[] = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB']

export type Format = (value: number | undefined) => string

function orNone(format: (value: number) => string): Format {
  return (value) => (value === undefined ? NONE : format(value))
}

export const count: Format = orNone(whole.format)
export const compact: Format = orNone(short.format)
export const percent: Format = orNone((share) => `${Math.round(share * 100)}%`)

export const bytes: Format = orNone((value) => {
  const power = Math.min(BYTE_UNITS.length - 1, Math.floor(Math.log2(Math.max(1, value)) / 10))
  return `${threeDigits.format(value / 1024 ** power)} ${BYTE_UNITS[power]}`
})

export const duration: Format = orNone((ms) => {
  if (ms < 1000) return `${threeDigits.format(Math.round(ms * 100) / 100)} ms`
  if (ms < 10_000) return `${(ms / 1000).toFixed(1)} s`
  const seconds = Math.floor(ms / 1000)
  if (seconds < 120) return `${seconds} s`
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} days`
})

export const timeOfDay: Format = orNone((at) => new Date(at).toLocaleTimeString('en-GB'))
/** Sweden writes dates as ISO 8601 does. */
export const dateAndTime: Format = orNone((at) => new Date(at).toLocaleString('sv-SE'))

export function pairs(fields: Readonly<Record<string, string>>): string {
  return Object.entries(fields)
    .map(([name, value]) => `${name}=${value}`)
    .join('  ')
}
