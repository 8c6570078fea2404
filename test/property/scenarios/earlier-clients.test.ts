// Clients of release 0.1.0 send their wall clock where later ones send an epoch.
import { expect, test } from 'vitest'
import { CONNECTION } from '../../../src/client/connection.js'
import { BatchBuilder } from '../../../src/data/batch-builder.js'
import { batchPieces } from '../../../src/data/batch-codec.js'
import { Mutation } from '../../../src/index.js'
import { write } from '../../../src/protocol/data-calls.js'
import { submitOperation } from '../../../src/protocol/master-calls.js'
import { publicSubject } from '../../../src/protocol/subjects.js'
import { ONE_SERVER, type Stage, scenario } from './stage.js'

const HOUR_MS = 3_600_000
let attempts = 0

async function addOne(stage: Stage, writer: string, startedAt: number): Promise<string> {
  const builder = new BatchBuilder()
  new Mutation('r').put('f', 'q', '1').packInto(builder)
  const { tableId, locations } = stage.tablet()
  const request = { round: { writer, sequence: 1, startedAt }, attempt: ++attempts, tablets: [{ extent: { tableId } }] }
  const parts = [batchPieces(builder.build()), Buffer.alloc(4)]
  const { rpc } = stage.db[CONNECTION].router
  const [reply] = (await rpc.exchange(publicSubject(locations[0]!.server), write, request, { parts })).value
  return 'error' in reply! ? reply.error.code : 'written'
}

function createNamespace(stage: Stage, id: string, startedAt: number): Promise<string> {
  const submission = { id, startedAt, operation: 'createNamespace', arguments: { namespace: id, properties: {} } }
  const submitting = stage.db[CONNECTION].router.askMaster(publicSubject, submitOperation, submission)
  return submitting.then(
    () => 'recorded',
    (error) => error.code,
  )
}

test('they are served once, and the horizons that their fast clocks leave keep out no later client', () =>
  scenario(
    async (stage) => {
      const { world, cluster } = stage
      const setClocks = (skewMs: number) => {
        for (const process of cluster.processes) process.skewMs = skewMs
        return Math.floor(world.clock.now() + skewMs)
      }
      await stage.createTable()
      const ahead = setClocks(8 * HOUR_MS)
      expect([await addOne(stage, 'a', ahead), await addOne(stage, 'a', ahead)]).toEqual(['written', 'written'])
      expect(await addOne(stage, 'b', ahead + HOUR_MS)).toBe('CLOCK_SKEW')
      expect(await createNamespace(stage, 'first', ahead)).toBe('recorded')
      await world.sleep(65_000)
      await stage.add(10)
      await stage.db.tables.flush('t')

      const now = setClocks(0)
      stage.crash()
      await stage.read()
      expect(await addOne(stage, 'c', now)).toBe('OUTCOME_UNKNOWN')
      expect(await createNamespace(stage, 'second', now)).toBe('OUTCOME_UNKNOWN')
      await stage.add(100)
      await stage.db.tables.create('u')
      expect(await stage.read()).toEqual(['r=111'])
    },
    { ...ONE_SERVER, site: { 'instance.retry.window': '8s' } },
  ))
