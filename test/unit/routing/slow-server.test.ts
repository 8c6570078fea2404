import { expect, test } from 'vitest'
import { MoraineError } from '../../../src/base/errors.js'
import { decodeFrame, encodeFrame } from '../../../src/base/frame.js'
import { BatchBuilder } from '../../../src/data/batch-builder.js'
import { Mutation } from '../../../src/data/mutation.js'
import { Range } from '../../../src/data/range.js'
import type { Bus } from '../../../src/platform/ports.js'
import { silentTelemetry } from '../../../src/platform/telemetry.js'
import { RpcClient } from '../../../src/protocol/rpc.js'
import { TabletLocation } from '../../../src/routing/location-cache.js'
import type { Locator, WriteLocator } from '../../../src/routing/locator.js'
import { cellsInRound } from '../../../src/routing/round-size.js'
import { ScanCursor } from '../../../src/routing/scan-cursor.js'
import { serverCredentials } from '../../../src/security/credentials.js'
import { InstanceSecret } from '../../../src/security/secret.js'

test('a slow page gets longer each time, though every call around it is quick', async () => {
  const request: Bus['request'] = async (_, payload, { timeoutMs }) => {
    const { call, value } = decodeFrame(payload).header as { call: string; value: { page?: number } }
    if (value.page === 2 && timeoutMs < 5000) throw new MoraineError('TIMEOUT', 'No reply')
    return encodeFrame({ value: call === 'closeScan' || value.page === 2 ? {} : { session: '1' } }, [])
  }
  const locator = {
    rpc: new RpcClient({ request } as Bus, serverCredentials(new InstanceSecret('a test secret'))),
    locate: async () => new TabletLocation({ tableId: '1' }, 'server'),
    forget: () => undefined,
  } as unknown as Locator
  const cursor = new ScanCursor(locator, { tableId: '1', ranges: [Range.all()], columns: [], iterators: [] })
  for (let calls = 0; calls < 30 && !cursor.done; calls++) await cursor.next(undefined).catch(() => [])
  expect(cursor.done).toBe(true)
})

test('a round ends where one server has its share', async () => {
  const builder = new BatchBuilder()
  for (const row of 'azazazaz') new Mutation(row).put('f', 'q', Buffer.alloc(2 ** 20)).packInto(builder)
  const cells = builder.build()
  const m = Buffer.from('m')
  const cut = (second: string) => {
    const locate = async (_: string, row: Buffer) =>
      row.compare(m) <= 0
        ? new TabletLocation({ tableId: '1', through: m }, 'one')
        : new TabletLocation({ tableId: '1', after: m }, second)
    return cellsInRound(
      { locate, ports: { telemetry: silentTelemetry } } as unknown as WriteLocator,
      '1',
      cells,
      new AbortController().signal,
    )
  }
  expect([await cut('one'), await cut('two')]).toEqual([2, 4])
})
