import { misconfigured, withoutCredentials } from './settings.js'

export type Replacement = readonly [old: string, current: string]

/** A configured root in the form with which its files' URIs start. */
export function rootUri(configured: string): string {
  return configured.replace(/\/+$/, '')
}

export function isInS3(uri: string): boolean {
  return uri.startsWith('s3://')
}

export function isWithin(uri: string, root: string): boolean {
  return `${uri}/`.startsWith(`${root}/`)
}

/** From the items of `instance.volumes.replacements`. */
export function parseReplacements(pairs: readonly string[]): Replacement[] {
  return pairs.map((pair) => {
    const [old, current, ...rest] = pair.trim().split(/\s+/)
    if (old && current && rest.length === 0) return [rootUri(old), rootUri(current)]
    throw misconfigured(`The volume replacement "${withoutCredentials(pair)}" is not two URIs with a space between`)
  })
}

/** Where a file is now. Replacements do not chain. */
export function replaced(uri: string, replacements: readonly Replacement[]): string {
  const match = replacements.find(([old]) => isWithin(uri, old))
  return match ? match[1] + uri.slice(match[0].length) : uri
}
