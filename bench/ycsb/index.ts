import { atLeast, type Bar } from '../bars.js'
import type { Samples } from '../report.js'
import type { Effort } from '../suite.js'
import { inTurns } from '../turns.js'
import { MIXES } from './workloads.js'

const RECORDS = 200_000
const SECONDS = 1.5
const RATIO = 1.5

export function ycsbBars(peer: string): Bar[] {
  return MIXES.map(({ name }) => atLeast(RATIO, name, peer))
}

export function benchYcsb({ runs, scale }: Effort): Promise<Samples> {
  const workload = { records: Math.ceil(RECORDS * scale), seconds: SECONDS }
  return inTurns(new URL('child.ts', import.meta.url), ['Moraine', 'classic-level', 'lmdb'], runs, workload)
}
