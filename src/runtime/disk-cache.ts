// Gives a tablet server whose files are in S3 a cache on its own disk.
import { homedir } from 'node:os'
import { join, resolve } from 'node:path'
import { ignore } from '../base/async.js'
import { messageOf } from '../base/errors.js'
import { Configuration } from '../config/configuration.js'
import type { Site } from '../config/site.js'
import { CachedVolume } from '../platform/cache/cached-volume.js'
import { isInS3, replaced } from '../platform/cluster/volume-replacements.js'
import { CacheFolder } from '../platform/local/cache-folder.js'
import type { ServerPorts, Volume } from '../platform/ports.js'

export interface ServerVolume {
  readonly volume: Volume
  close(): void
}

/** A server that has nowhere to keep a cache says so, and runs without one. */
export async function withDiskCache(
  { volume, clock, telemetry }: Pick<ServerPorts, 'volume' | 'clock' | 'telemetry'>,
  { services, properties }: Site,
  serverName: string,
): Promise<ServerVolume> {
  const configuration = new Configuration(properties)
  const bytesMax = configuration.get('tserver.cache.disk.size')
  if (bytesMax === 0 || !services.volumes.some(isInS3)) return { volume, close: ignore }
  const { replacements = [] } = services
  const covers = (path: string): boolean => path.endsWith('.rf') && isInS3(replaced(path, replacements))
  const given = configuration.get('tserver.cache.disk.dir')
  const failures: string[] = []
  // Unlike /tmp, /var/tmp is on a disk, and outlasts a reboot.
  for (const parent of given ? [() => given] : [userCacheFolder, () => '/var/tmp']) {
    try {
      const disk = await CacheFolder.open(resolve(parent(), `moraine.${services.instance}.${serverName}`))
      telemetry.log('info', 'Files from S3 are cached on the local disk', { folder: disk.path, bytesMax })
      const cached = new CachedVolume(volume, { disk, clock, telemetry }, { bytesMax, covers })
      return { volume: cached, close: () => disk.close() }
    } catch (error) {
      failures.push(messageOf(error))
    }
  }
  telemetry.log(
    'warn',
    'There is no disk cache, so reads will be slow. Set tserver.cache.disk.dir to a usable folder',
    {
      error: failures.join('; '),
    },
  )
  return { volume, close: ignore }
}

function userCacheFolder(): string {
  return process.env.XDG_CACHE_HOME || join(homedir(), '.cache')
}
