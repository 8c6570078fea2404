// Exact decimal arithmetic, on the text of Java's BigDecimal.
import { invalidArgument } from '../../base/errors.js'
import { Slot } from '../../data/cell-batch.js'
import { defineCombiner } from '../combiner.js'
import type { IteratorDefinition } from '../definition.js'
import { LOSSY, onBadValue } from './long-combiners.js'
import { USER } from './options.js'

/** `unscaled` times ten to the power of minus `scale`. */
interface Decimal {
  readonly unscaled: bigint
  readonly scale: number
}

/** On either side of the point. It keeps a value such as 1e999999999 from stalling the server. */
const DIGITS_MAX = 1000
/** A sum may outgrow its terms, and must still be read back. */
const CARRY_DIGITS = 20

function parse(text: string): Decimal | undefined {
  if (text.length > 3 * DIGITS_MAX) return undefined
  const [, sign, whole = '', fraction = '', exponent = '0'] =
    /^([+-]?)(\d*)(?:\.(\d*))?(?:e([+-]?\d+))?$/i.exec(text) ?? []
  const scale = fraction.length - Number(exponent)
  const digits = whole + fraction
  if (digits === '' || Math.abs(scale) > DIGITS_MAX || digits.length - scale > DIGITS_MAX + CARRY_DIGITS)
    return undefined
  return { unscaled: BigInt(sign + digits), scale }
}

function format({ unscaled, scale }: Decimal): string {
  const sign = unscaled < 0n ? '-' : ''
  const digits = String(unscaled).slice(sign.length)
  const exponent = digits.length - 1 - scale
  if (scale === 0) return sign + digits
  if (scale > 0 && exponent >= -6) {
    const padded = digits.padStart(scale + 1, '0')
    return `${sign}${padded.slice(0, -scale)}.${padded.slice(-scale)}`
  }
  return `${sign}${digits[0]}${digits.length > 1 ? '.' : ''}${digits.slice(1)}E${exponent > 0 ? '+' : ''}${exponent}`
}

function plus(a: Decimal, b: Decimal, sign = 1n): Decimal {
  const scale = Math.max(a.scale, b.scale)
  return {
    unscaled: a.unscaled * 10n ** BigInt(scale - a.scale) + sign * b.unscaled * 10n ** BigInt(scale - b.scale),
    scale,
  }
}

function decimalCombiner(
  name: string,
  shortName: string,
  does: string,
  fold: (total: Decimal, term: Decimal) => Decimal,
): IteratorDefinition {
  return defineCombiner({
    className: `${USER}.BigDecimalCombiner$${name}`,
    shortName,
    defaultName: 'bigdecimalcombiner',
    aliases: [name],
    description: `${name} ${does} the versions of a column as exact decimals`,
    options: [LOSSY],
    reducer(options) {
      const bad = onBadValue(options, `decimal with at most ${DIGITS_MAX} digits on each side of the point`)
      let total: Decimal | undefined
      return {
        reset(): void {
          total = undefined
        },
        add(cell): void {
          const term = parse(cell.text(Slot.Value))
          if (term) total = total ? fold(total, term) : term
          else bad()
        },
        result(): string {
          if (!total) throw invalidArgument('No version of a column is a decimal')
          return format(total)
        },
      }
    },
  })
}

export const DECIMAL_COMBINERS: readonly IteratorDefinition[] = [
  decimalCombiner('BigDecimalSummingCombiner', 'decimalsum', 'adds up', plus),
  decimalCombiner('BigDecimalMaxCombiner', 'decimalmax', 'keeps the greatest of', (a, b) =>
    plus(a, b, -1n).unscaled >= 0n ? a : b,
  ),
  decimalCombiner('BigDecimalMinCombiner', 'decimalmin', 'keeps the least of', (a, b) =>
    plus(a, b, -1n).unscaled <= 0n ? a : b,
  ),
]
