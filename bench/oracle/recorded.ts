// Digests of Accumulo's answers for a few seeds, so that the ordinary tests can hold Moraine to them without Java.
import { hash } from 'node:crypto'
import { AUTHORIZATIONS } from './draw.js'
import type { System } from './operations.js'
import { tableOperations } from './tables.js'

export const RECORD: URL = new URL('recorded.json', import.meta.url)
const SEEDS: readonly number[] = [1, 3, 6]

export async function digestsBySeed(system: System): Promise<Record<string, string>> {
  await system({ op: 'authorize', authorizations: AUTHORIZATIONS })
  const digest = async (seed: number): Promise<[number, string]> => {
    const results: unknown[] = []
    for (const operation of tableOperations(seed, `recorded${seed}`)) results.push(await system(operation))
    return [seed, hash('sha256', JSON.stringify(results))]
  }
  return Object.fromEntries(await Promise.all(SEEDS.map(digest)))
}
