/** How a property's text is read. `parse` gives undefined for text that does not fit. */
export interface ValueType<T> {
  /** Completes "must be ...". */
  readonly expected: string
  parse(text: string): T | undefined
}

const SIZE_UNITS: Readonly<Record<string, number>> = { '': 1, B: 1, K: 2 ** 10, M: 2 ** 20, G: 2 ** 30 }
const DURATION_UNITS: Readonly<Record<string, number>> = { ms: 1, '': 1000, s: 1000, m: 6e4, h: 3.6e6, d: 8.64e7 }

function positive(value: number): number | undefined {
  return Number.isSafeInteger(value) && value > 0 ? value : undefined
}

/** In bytes. */
export const size: ValueType<number> = {
  expected: 'a size above zero, such as 512K, 64M or 1G',
  parse(text) {
    const [, digits, unit = ''] = /^(\d+)([BKMG]?)$/.exec(text.toUpperCase()) ?? []
    return positive(Number(digits) * SIZE_UNITS[unit]!)
  },
}

/** In bytes. Zero switches the cache off. */
export const cacheSize: ValueType<number> = {
  expected: 'a size such as 0, 512K, 64M or 1G',
  parse: (text) => (/^0+[BKMG]?$/i.test(text) ? 0 : size.parse(text)),
}

/** In milliseconds. */
export const duration: ValueType<number> = {
  expected: 'a time above zero, such as 500ms, 30s, 5m, 1h or 1d',
  parse(text) {
    const [, digits, unit = ''] = /^(\d+)(ms|s|m|h|d)?$/.exec(text) ?? []
    return positive(Number(digits) * DURATION_UNITS[unit]!)
  },
}

/** In milliseconds. Zero means no limit. */
export const timeLimit: ValueType<number> = {
  expected: 'a time such as 30s, 5m or 1h, or 0 for never',
  parse: (text) => (/^0+(ms|s|m|h|d)?$/.test(text) ? Number.POSITIVE_INFINITY : duration.parse(text)),
}

/** In milliseconds. */
export const durationOrZero: ValueType<number> = {
  expected: 'a time such as 0, 30s, 5m, 1h or 1d',
  parse: (text) => (/^0+(ms|s|m|h|d)?$/.test(text) ? 0 : duration.parse(text)),
}

export const count: ValueType<number> = {
  expected: 'a whole number above zero',
  parse: (text) => (/^\d+$/.test(text) ? positive(Number(text)) : undefined),
}

/** Infinity stands for `unlimited`. */
export function orUnlimited(type: ValueType<number>): ValueType<number> {
  return {
    expected: `${type.expected}, or unlimited`,
    parse: (text) => (text === 'unlimited' ? Number.POSITIVE_INFINITY : type.parse(text)),
  }
}

export const port: ValueType<number> = {
  expected: 'a port from 0 to 65535',
  parse: (text) => (/^\d{1,5}$/.test(text) && Number(text) <= 65_535 ? Number(text) : undefined),
}

export const flag: ValueType<boolean> = {
  expected: 'true or false',
  parse: (text) => (/^(true|false)$/i.test(text) ? text.toLowerCase() === 'true' : undefined),
}

export const text: ValueType<string> = { expected: 'text', parse: (value) => value }

export const list: ValueType<string[]> = {
  expected: 'a list separated by commas',
  parse: (value) => value.split(',').flatMap((item) => item.trim() || []),
}

export function fraction(expected: string, fits: (value: number) => boolean): ValueType<number> {
  return {
    expected,
    parse(value) {
      const [, digits, percent] = /^(\d+(?:\.\d+)?|\.\d+)(%?)$/.exec(value) ?? []
      const parsed = Number(digits) / (percent ? 100 : 1)
      return fits(parsed) ? parsed : undefined
    },
  }
}

export function oneOf<const T>(choices: Readonly<Record<string, T>>): ValueType<T> {
  return {
    expected: `one of ${Object.keys(choices).join(', ')}`,
    parse: (value) => (Object.hasOwn(choices, value) ? choices[value] : undefined),
  }
}
