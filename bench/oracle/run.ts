import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Limiter } from '../../src/base/async.js'
import { groupBy } from '../../src/base/collections.js'
import { messageOf } from '../../src/base/errors.js'
import { open } from '../../src/index.js'
import { type Bench, compare } from './compare.js'
import { checkDifferences } from './differences.js'
import { AUTHORIZATIONS } from './draw.js'
import { checkFile } from './files.js'
import { moraineSystem } from './moraine.js'
import type { System } from './operations.js'
import { checkSabotage } from './sabotage.js'
import { checkLabels, checkMove, checkTable } from './tables.js'

/** Accumulo spends most of a table operation waiting, so seeds run side by side. */
const SEEDS_AT_ONCE = 8

/** Each throws at a difference, and otherwise gives a word for each thing that it covered. */
export const CHECKS: Readonly<Record<string, (bench: Bench) => Promise<string[]>>> = {
  tables: checkTable,
  labels: checkLabels,
  'our-files': (bench) => checkFile(bench, 'moraine'),
  'their-files': (bench) => checkFile(bench, 'accumulo'),
  moves: checkMove,
  differences: checkDifferences,
  sabotage: checkSabotage,
}
const UNSEEDED: readonly string[] = ['differences', 'sabotage']

export interface Plan {
  readonly checks: readonly string[]
  readonly seeds: readonly number[]
}

/** Prints what was compared and what differed. Gives the number of failures. */
export async function runChecks(accumulo: System, { checks, seeds }: Plan): Promise<number> {
  const root = await mkdtemp(join(tmpdir(), 'moraine-oracle-'))
  const db = await open({ dir: join(root, 'store') })
  try {
    const pair = { accumulo, moraine: moraineSystem(db) }
    await compare(pair, [{ op: 'authorize', authorizations: AUTHORIZATIONS }])
    const limiter = new Limiter(SEEDS_AT_ONCE)
    let failures = 0
    for (const check of checks) {
      const runSeed = async (seed: number): Promise<string[]> => {
        const folder = await mkdtemp(join(root, 't'))
        try {
          return [...(await CHECKS[check]!({ ...pair, seed, folder, name: folder.slice(root.length + 1) })), 'passed']
        } catch (error) {
          failures++
          console.log(`FAILED --only ${check} --from ${seed} --seeds 1\n${messageOf(error)}`)
          return []
        }
      }
      const covered = (
        await Promise.all((UNSEEDED.includes(check) ? [1] : seeds).map((seed) => limiter.run(() => runSeed(seed))))
      ).flat()
      const counts = [...groupBy(covered.sort(), (word) => word)].map(([word, all]) => `${word} ${all.length}`)
      console.log(`${check}: ${counts.join(', ')}`)
    }
    return failures
  } finally {
    await db.close()
    await rm(root, { recursive: true })
  }
}
