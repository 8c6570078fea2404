import { fileURLToPath } from 'node:url'
import { invalidArgument, messageOf } from '../../base/errors.js'
import { checkPath } from '../checks.js'
import { FolderVolume } from '../local/volume.js'
import type { Clock, Upload, Volume, VolumeEntry } from '../ports.js'
import type { BucketSettings } from '../s3/bucket.js'
import { S3Volume } from '../s3/volume.js'
import { misconfigured, type VolumeSettings, withoutCredentials } from './settings.js'
import { isWithin, type Replacement, replaced, rootUri } from './volume-replacements.js'

type Settings = VolumeSettings & Pick<BucketSettings, 'retryMs' | 'metrics'>

interface Root {
  /** Without a slash at its end. */
  readonly uri: string
  readonly volume: Volume & { close(): unknown }
}

/**
 * Several buckets and folders as one volume, whose paths are full URIs. What follows a root is taken as it is, without
 * percent-decoding. The directory '' stands for all roots.
 */
export class VolumeSet implements Volume {
  readonly #roots: readonly Root[]
  readonly #replacements: readonly Replacement[]

  constructor(settings: Settings, clock: Clock) {
    const uris = [...new Set(settings.volumes.map(rootUri))]
    if (uris.length === 0) throw misconfigured('No volume is configured')
    for (const uri of uris) {
      const outer = uris.find((other) => uri.startsWith(`${other}/`))
      if (outer) throw misconfigured(`The volume ${uri} lies inside the volume ${outer}`)
    }
    this.#replacements = settings.replacements ?? []
    for (const [old, current] of this.#replacements) {
      if (uris.some((uri) => isWithin(uri, old) || isWithin(old, uri)))
        throw misconfigured(`${withoutCredentials(old)} is replaced, so it cannot also be a volume`)
      if (!uris.some((uri) => isWithin(current, uri)))
        throw misconfigured(`The replacement ${withoutCredentials(current)} is not inside a configured volume`)
    }
    this.#roots = uris.map((uri) => ({ uri, volume: openRoot(uri, settings, clock) }))
  }

  async read(uri: string, offset: number, length: number): Promise<Buffer> {
    const { volume, path } = this.#route(uri)
    return volume.read(path, offset, length)
  }

  readNow(uri: string, offset: number, length: number, target: Buffer): boolean {
    try {
      const { volume, path } = this.#route(uri)
      return volume.readNow?.(path, offset, length, target) === true
    } catch {
      return false
    }
  }

  async size(uri: string): Promise<number> {
    const { volume, path } = this.#route(uri)
    return volume.size(path)
  }

  async create(uri: string): Promise<Upload> {
    const { volume, path } = this.#route(uri)
    return volume.create(path)
  }

  async copy(from: string, to: string, sizeBytes: number): Promise<boolean> {
    const [source, target] = [this.#route(from), this.#route(to)]
    if (!(source.volume instanceof S3Volume && target.volume instanceof S3Volume)) return false
    return target.volume.copy(source.path, target.path, sizeBytes, source.volume)
  }

  async *list(directory: string): AsyncIterable<VolumeEntry> {
    for (const { uri, volume, path } of this.#routeDirectory(directory)) {
      for await (const entry of volume.list(path)) yield { ...entry, path: `${uri}/${entry.path}` }
    }
  }

  async remove(uri: string): Promise<void> {
    const { volume, path } = this.#route(uri)
    return volume.remove(path)
  }

  async discardUploads(directory: string, keep: (uri: string) => boolean): Promise<void> {
    for (const { uri, volume, path } of this.#routeDirectory(directory)) {
      await volume.discardUploads(path, (upload) => keep(`${uri}/${upload}`))
    }
  }

  async close(): Promise<void> {
    await Promise.all(this.#roots.map(({ volume }) => volume.close()))
  }

  #route(named: string): Root & { readonly path: string } {
    const uri = replaced(named, this.#replacements)
    const root = this.#roots.find((candidate) => uri.startsWith(`${candidate.uri}/`))
    if (!root) {
      const roots = this.#roots.map((each) => each.uri).join(', ')
      throw invalidArgument(`${JSON.stringify(uri)} is not inside a configured volume (${roots})`)
    }
    const path = uri.slice(root.uri.length + 1)
    checkPath(path)
    return { ...root, path }
  }

  #routeDirectory(directory: string): Array<Root & { readonly path: string }> {
    const whole = this.#roots.filter((root) => directory === '' || directory === root.uri)
    return whole.length > 0 ? whole.map((root) => ({ ...root, path: '' })) : [this.#route(directory)]
  }
}

function openRoot(uri: string, { s3, buckets = {}, retryMs, metrics }: Settings, clock: Clock): Root['volume'] {
  try {
    if (/^file:\/\/\/[^?#]+$/.test(uri)) return new FolderVolume(fileURLToPath(uri))
    const [, bucket, prefix] = /^s3:\/\/([^/@]+)(?:\/(.+))?$/.exec(uri) ?? []
    if (bucket === undefined) throw new Error('it is neither s3://bucket/prefix nor file:///folder')
    const service = Object.hasOwn(buckets, bucket) ? buckets[bucket] : s3
    if (!service) throw new Error('no S3 endpoint is configured for its bucket')
    return new S3Volume({ ...service, bucket, prefix, retryMs, metrics }, clock)
  } catch (error) {
    throw misconfigured(`Cannot use the volume ${withoutCredentials(uri)}: ${messageOf(error)}`, error)
  }
}
