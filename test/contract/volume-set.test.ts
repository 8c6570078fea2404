import { mkdtemp, readdir, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { describe, expect, it, onTestFinished } from 'vitest'
import { VolumeSet } from '../../src/platform/cluster/volume-set.js'
import type { Volume } from '../../src/platform/ports.js'
import { systemClock } from '../../src/platform/system.js'
import { collect, expectFailure } from './fixture.js'
import { volumeContract } from './volume.contract.js'

async function twoFolders() {
  const directory = await mkdtemp(join(tmpdir(), 'moraine-'))
  const [one, two] = [`file://${directory}/one`, `file://${directory}/two`]
  const set = new VolumeSet({ volumes: [one, `${two}/`] }, systemClock)
  const close = () => set.close().then(() => rm(directory, { recursive: true }))
  return { directory, one, two, set, close }
}

/** One root of a set, with the relative paths that the contract uses. */
function below(set: Volume, root: string): Volume {
  const uri = (path: string) => (path === '' ? root : `${root}/${path}`)
  const relative = (full: string) => full.slice(root.length + 1)
  return {
    read: (path, offset, length) => set.read(uri(path), offset, length),
    size: (path) => set.size(uri(path)),
    create: (path) => set.create(uri(path)),
    remove: (path) => set.remove(uri(path)),
    discardUploads: (directory, keep) => set.discardUploads(uri(directory), (full) => keep(relative(full))),
    async *list(directory) {
      for await (const entry of set.list(uri(directory))) yield { ...entry, path: relative(entry.path) }
    },
  }
}

volumeContract('a set of folders', async () => {
  const { set, two, close } = await twoFolders()
  return { port: below(set, two), close }
})

describe('A volume set', () => {
  it('routes by root, and lists full URIs', async () => {
    const { directory, one, two, set, close } = await twoFolders()
    onTestFinished(close)
    const uris = [`${one}/tables/a`, `${two}/tables/b`]
    for (const uri of uris) await (await set.create(uri)).finish()
    expect(await readdir(join(directory, 'two', 'tables'))).toEqual(['b'])
    expect(await collect(set.list(`${one}/tables`))).toEqual([{ path: uris[0], sizeBytes: 0 }])
    expect((await collect(set.list(''))).map(({ path }) => path)).toEqual(uris)
  })

  it('refuses a URI outside its roots', async () => {
    const { directory, one, set, close } = await twoFolders()
    onTestFinished(close)
    for (const uri of [`${one}x/a`, `${one}/../a`, `${one}/`, `file://${directory}/a`, 's3://bucket/a', 'a']) {
      await expectFailure(set.create(uri), 'INVALID_ARGUMENT')
      await expectFailure(collect(set.list(uri)), 'INVALID_ARGUMENT')
    }
  })

  it.each([
    [[], 'No volume'],
    [['hdfs://host/a'], 'neither'],
    [['file://relative/a'], 'neither'],
    [['s3://bucket/a'], 'no S3 endpoint'],
    [['s3://bucket/a', 's3://bucket/a/b'], 'inside'],
  ])('refuses the roots %j', (volumes, reason) => {
    expect(() => new VolumeSet({ volumes }, systemClock)).toThrow(reason)
  })
})
