// Moraine's mini cluster and Apache Accumulo's in turn, with the same work and the same durability. Linux only.

import { readPropertiesFile } from '../../src/config/site-file.js'
import { natsCanSync } from '../../src/mini/services.js'
import { buildJava } from '../accumulo/java.js'
import { atLeast, atMost, type Bar } from '../bars.js'
import { record, type Samples } from '../report.js'
import type { Effort } from '../suite.js'
import { ycsbBars } from '../ycsb/index.js'
import { Accumulo } from './accumulo.js'
import type { Contender } from './contender.js'
import { Moraine } from './moraine.js'
import { MEASURES, Run } from './plan.js'

export const CLUSTER_BARS: readonly Bar[] = [
  atLeast(1.5, MEASURES.ingest, 'Accumulo'),
  atLeast(1.5, MEASURES.scan, 'Accumulo'),
  atLeast(1.5, MEASURES.lookUps, 'Accumulo'),
  ...Object.values(MEASURES).flatMap((measure) =>
    measure.startsWith('1,000') ? atLeast(1.5, measure, 'Accumulo') : [],
  ),
  ...ycsbBars('Accumulo'),
  atMost(1, MEASURES.readP99, 'Accumulo'),
  atMost(1, MEASURES.writeP99, 'Accumulo'),
  atMost(1 / 5, MEASURES.failOver, 'Accumulo'),
  atMost(1 / 3, MEASURES.start, 'Accumulo'),
  atMost(1 / 3, MEASURES.idle, 'Accumulo'),
]

interface ClusterEffort extends Effort {
  /** A site file with instance.volumes and instance.s3.*, for a third contender. Its files stay in the bucket. */
  readonly s3SiteFile?: string | undefined
}

export async function benchCluster({ runs, scale, s3SiteFile }: ClusterEffort): Promise<Samples> {
  buildJava()
  const syncs = await natsCanSync()
  console.error(
    syncs
      ? 'Both logs are synced to disk before a write is acknowledged.'
      : 'This NATS cannot sync each append (2.10 can), so both logs only reach the operating system.',
  )
  const contenders = new Map<string, () => Contender>([
    ['Moraine', () => new Moraine()],
    ['Accumulo', () => new Accumulo(syncs ? 'sync' : 'flush')],
  ])
  const onS3 = s3SiteFile && (await readPropertiesFile(s3SiteFile))
  if (onS3) contenders.set('Moraine on S3', () => new Moraine(onS3))

  const samples: Samples = new Map()
  for (let run = 1; run <= runs; run++) {
    for (const [name, create] of contenders) {
      console.error(`Run ${run} of ${runs}: ${name}`)
      await using contender = create()
      record(samples, name, await new Run(contender, scale).all())
    }
  }
  return samples
}
