import { Configuration } from '../config/configuration.js'
import { propertiesOfEnvironment } from '../config/site-file.js'
import { volumeSettings } from '../config/volumes.js'
import { rootUri } from '../platform/cluster/volume-replacements.js'
import type { VolumeSet } from '../platform/cluster/volume-set.js'
import { systemClock } from '../platform/system.js'

/** A client's settings hold no keys to S3, so those for a staging directory come from MORAINE_INSTANCE_S3_* variables. */
export async function openStaging(given: string): Promise<{ readonly uri: string; readonly volume: VolumeSet }> {
  const uri = rootUri(given)
  const settings = volumeSettings(new Configuration(propertiesOfEnvironment(process.env)), process.env, [uri])
  const volumes = await import('../platform/cluster/volume-set.js')
  return { uri, volume: new volumes.VolumeSet({ ...settings, replacements: [] }, systemClock) }
}
