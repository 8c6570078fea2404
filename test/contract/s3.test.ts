import { randomBytes } from 'node:crypto'
import { describe, expect, it, onTestFinished } from 'vitest'
import { mapConcurrently } from '../../src/base/async.js'
import { diagnoseVolumes } from '../../src/platform/cluster/diagnose.js'
import { VolumeSet } from '../../src/platform/cluster/volume-set.js'
import { Metrics } from '../../src/platform/metrics.js'
import type { Volume } from '../../src/platform/ports.js'
import { Bucket } from '../../src/platform/s3/bucket.js'
import { S3Volume } from '../../src/platform/s3/volume.js'
import { systemClock } from '../../src/platform/system.js'
import { writeFile } from '../../src/storage/volume-files.js'
import { PATIENCE } from '../support/patience.js'
import { available, useServer } from '../support/services.js'
import { existingS3, startS3 } from '../support/services-s3.js'
import { bytesOf, collect, expectFailure, expectSameBytes, uniqueName } from './fixture.js'
import { volumeContract } from './volume.contract.js'

/** An empty server to test in place of Ceph's gateway, as `http://ACCESS:SECRET@host:port`. */
const OTHER_SERVER = process.env.S3_CONTRACT_SERVER

async function store(volume: Volume, path: string) {
  const upload = await volume.create(path)
  await upload.write(bytesOf('a'))
  await upload.finish()
}

const paths = async (volume: Volume, directory = '') =>
  (await collect(volume.list(directory))).map(({ path }) => path).sort()

describe.skipIf(!available.s3 && !OTHER_SERVER)('The volume on S3', () => {
  const s3 = useServer(async (directory) => {
    const server = OTHER_SERVER ? { ...existingS3(OTHER_SERVER), gateway: undefined } : await startS3(directory)
    for (const bucket of ['main', 'digits', 'other']) await server.makeBucket(bucket)
    return server
  })
  const open = (settings = {}) => {
    const volume = new S3Volume({ ...s3().settings, bucket: 'main', prefix: uniqueName(), ...settings }, systemClock)
    onTestFinished(() => volume.close())
    return volume
  }

  volumeContract('S3', async () => {
    const [metrics, partBytes] = [new Metrics(), 8 * 1024 * 1024]
    const port = new S3Volume(
      { ...s3().settings, bucket: 'main', prefix: 'some/prefix', metrics, partBytes },
      systemClock,
    )
    const arrived = (uploads: number, bytesEach: number) =>
      expect
        .poll(() => metrics.snapshot().counters.s3BytesWritten, PATIENCE)
        .toBeGreaterThanOrEqual(uploads * (bytesEach - (bytesEach % partBytes)))
    return { port, arrived, close: () => port.close() }
  })

  it('lists over 1,000 keys, all-digit ones too', async () => {
    const volume = open({ bucket: 'digits', prefix: '' })
    const names = Array.from({ length: 1050 }, (_, index) => String(index).padStart(5, '0'))
    await mapConcurrently(names, 16, (name) => store(volume, name))
    expect(await paths(volume)).toEqual(names)
  })

  it('considers each of over 1,000 unfinished uploads once', async () => {
    const bucket = new Bucket({ ...s3().settings, bucket: 'main' }, systemClock)
    onTestFinished(() => bucket.close())
    const names = Array.from({ length: 1010 }, (_, index) => `${1000 + index}.rf`)
    await mapConcurrently(names, 16, (name) =>
      bucket.call(name, (client) => client.initiateNewMultipartUpload('main', `many/${name}`, {})),
    )
    const discard = async (dropped: string[]) => {
      const seen: string[] = []
      await open({ prefix: 'many' }).discardUploads('', (path) => seen.push(path) > 0 && !dropped.includes(path))
      return seen
    }
    expect(await discard(names.slice(990))).toEqual(names)
    expect(await discard([])).toEqual(names.slice(0, 990))
  })

  it('never takes a missing bucket or wrong keys for a missing file', async () => {
    for (const volume of [open({ bucket: 'absent' }), open({ secretKey: 'wrong' })]) {
      await expectFailure(volume.size('a'), 'MISCONFIGURED', 'S3 at')
      await expectFailure(volume.read('a', 0, 1), 'MISCONFIGURED')
      await expectFailure(volume.remove('a'), 'MISCONFIGURED')
      await expectFailure(paths(volume), 'MISCONFIGURED')
    }
  })

  it('gives each bucket of a set its own credentials', async () => {
    const settings = {
      volumes: ['s3://other/x/', 's3://main/y'],
      s3: { ...s3().settings, secretKey: 'wrong' },
      buckets: { other: s3().settings },
    }
    expect((await diagnoseVolumes(settings)).map(({ level }) => level)).toEqual(['ok', 'error'])
    const volumes = new VolumeSet(settings, systemClock)
    onTestFinished(() => volumes.close())
    await store(volumes, 's3://other/x/tables/1/a.rf')
    expect(await paths(volumes, 's3://other/x')).toEqual(['s3://other/x/tables/1/a.rf'])
  })

  it('removes many files in one request', async () => {
    const metrics = new Metrics()
    const volume = open({ metrics })
    const names = ['kept', 'a&<b>"\'', 'é +%20', '007', ...Array.from({ length: 30 }, (_, index) => `${index}.rf`)]
    await mapConcurrently(names, 16, (name) => store(volume, name))
    await Promise.all([...names.slice(1), 'absent'].map((name) => volume.remove(name)))
    expect([await paths(volume), metrics.snapshot().counters.s3Deletes]).toEqual([['kept'], 1])
  })

  it('copies inside the store, between buckets too, and only a file of the expected size', async () => {
    const metrics = new Metrics()
    const volumes = new VolumeSet(
      { volumes: ['s3://main/from', 's3://other/to'], s3: s3().settings, metrics },
      systemClock,
    )
    onTestFinished(() => volumes.close())
    const from = 's3://main/from/é +%20&.rf'
    await store(volumes, from)
    expect(await volumes.copy(from, 's3://other/to/wrong', 2)).toBe(false)
    expect(await volumes.copy(from, 's3://other/to/copy', 1)).toBe(true)
    expect(metrics.snapshot().counters).toMatchObject({ s3BytesWritten: 1, s3Writes: 2 })
    expect(await paths(volumes, 's3://other/to')).toEqual(['s3://other/to/copy'])
    expect(String(await volumes.read('s3://other/to/copy', 0, 1))).toBe('a')
  })

  it('copies a large file in parts', async () => {
    const [prefix, metrics, bytes] = [uniqueName(), new Metrics(), randomBytes(11 * 1024 * 1024)]
    await writeFile({ volume: open({ prefix }), path: 'a' }, [bytes])
    const volume = open({ prefix, metrics, partBytes: (5 * 1024 * 1024) / 32 })
    expect(await volume.copy('a', 'b', bytes.length)).toBe(true)
    expect(metrics.snapshot().counters).toEqual({ s3Reads: 1, s3Writes: 5 })
    expectSameBytes(await volume.read('b', 0, bytes.length), bytes)
  })

  // The suite cannot stop a server that it has not started.
  if (OTHER_SERVER) return

  it('carries an upload through a crash of the server, and never finishes one that lost a part', async () => {
    const volume = open({ retryMs: 120_000 })
    const impatient = open({ retryMs: 100 })
    const bytes = randomBytes(17 * 1024 * 1024)
    const [upload, broken] = [await volume.create('a'), await impatient.create('a')]
    await upload.write(bytes.subarray(0, 9_000_000))
    await s3().gateway!.kill()
    await expectFailure(impatient.size('a'), 'UNAVAILABLE', s3().settings.endpoint)
    await expectFailure(broken.write(bytes), 'UNAVAILABLE')
    await Promise.all([upload.write(bytes.subarray(9_000_000)), s3().gateway!.start()])
    await upload.finish()
    expectSameBytes(await volume.read('a', 0, bytes.length), bytes)
    await expectFailure(broken.finish(), 'CLOSED')
  })
})
