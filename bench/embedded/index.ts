// Moraine, classic-level and RocksDB in turn, on the same data and with the same durability.
import { atLeast, atMost, type Bar } from '../bars.js'
import type { Samples } from '../report.js'
import type { Effort } from '../suite.js'
import { inTurns } from '../turns.js'
import { CONTENDERS } from './contenders.js'
import { BATCH_CELLS } from './workloads.js'

const SHAPES = { small: { cells: 3_000_000, valueBytes: 50 }, large: { cells: 262_000, valueBytes: 1000 } }
const SMALL_RATIOS = {
  get: 2,
  'page of 50': 2,
  write: 1,
  'write, 32 callers': 3,
  'half reads, 16 callers': 2,
  load: 2,
  scan: 3,
}
const LARGE_RATIO = 1.2

export function embeddedBars(kind: keyof typeof SHAPES): Bar[] {
  return [
    ...Object.entries(SMALL_RATIOS).map(([measure, ratio]) =>
      atLeast(kind === 'small' ? ratio : LARGE_RATIO, measure, 'classic-level'),
    ),
    atMost(1, 'size on disk (MB)', 'classic-level'),
    atLeast(0.7, 'scan', 'RocksDB'),
    atLeast(1, 'get in batches', 'RocksDB', 'get'),
  ]
}

export function benchEmbedded(kind: keyof typeof SHAPES, { runs, scale }: Effort): Promise<Samples> {
  const cells = Math.ceil((SHAPES[kind].cells * scale) / BATCH_CELLS) * BATCH_CELLS
  return inTurns(new URL('child.ts', import.meta.url), Object.keys(CONTENDERS), runs, { ...SHAPES[kind], cells })
}
