// Locality groups as table properties: `table.group.NAME` lists families, escaped as in a scan, with commas between.
import { invalidArgument } from '../base/errors.js'
import { escapeBytes } from '../data/bytes.js'
import type { LocalityGroup } from '../storage/compaction.js'

export const GROUP_PREFIX = 'table.group.'

export function encodeFamilies(families: readonly Buffer[]): string {
  return families.map((family) => escapeBytes(family).replaceAll(',', '\\x2C')).join(',')
}

export function decodeFamilies(text: string): Buffer[] {
  return text.split(',').map((family) => {
    const pieces = family.match(/\\\\|\\x[0-9a-fA-F]{2}|\\|[^\\]+/g) ?? []
    return Buffer.concat(
      pieces.map((piece) => {
        if (piece === '\\') throw invalidArgument(`The family "${family}" has an escape other than \\\\ or \\xNN`)
        if (piece === '\\\\') return Buffer.from('\\')
        return piece.startsWith('\\') ? Buffer.from(piece.slice(2), 'hex') : Buffer.from(piece)
      }),
    )
  })
}

/** A family that several groups name goes to the first, so that settings made one by one can never stop a flush. */
export function groupsOf(
  enabled: readonly string[],
  familiesOf: (name: string) => string | undefined,
): LocalityGroup[] {
  const taken = new Set<string>()
  const isFree = (family: Buffer): boolean => taken.size < taken.add(family.toString('latin1')).size
  return [...new Set(enabled)].flatMap((name) => {
    const listed = familiesOf(name)
    const families = listed === undefined ? [] : decodeFamilies(listed).filter(isFree)
    return families.length > 0 ? [{ name, families }] : []
  })
}
