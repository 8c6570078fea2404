// The rare paths that a batch of seeds must reach.
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { CALL_RULES } from '../../src/security/call-rules.js'
import { OPERATION_RULES } from '../../src/security/operation-rules.js'

/** Every call and table operation has a rule, so a new one is required here without anyone's doing. */
export const REQUIRED_CALLS: readonly string[] = [
  ...Object.keys(CALL_RULES),
  ...Object.keys(OPERATION_RULES).map((name) => `operation ${name}`),
]

/** Counted by the simulation under a name that it builds. */
const BUILT_NAMES: readonly string[] = ['journal full', 'volume full']

/** Every name given to `probe` in the servers or in the simulation. */
export function requiredProbes(root: string): string[] {
  const names = ['src', 'test/property'].flatMap((directory) =>
    readdirSync(join(root, directory), { recursive: true, encoding: 'utf8' })
      .filter((path) => path.endsWith('.ts'))
      .flatMap((path) => [...readFileSync(join(root, directory, path), 'utf8').matchAll(/\.probe\(([^)]*)\)/g)])
      .flatMap(([, argument]) => [...argument!.matchAll(/(?:^|[?:])\s*'([^']+)'/g)].map(([, name]) => name!)),
  )
  return [...new Set([...names, ...BUILT_NAMES])].sort()
}
