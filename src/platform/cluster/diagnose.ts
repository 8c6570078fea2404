import { messageOf } from '../../base/errors.js'
import { diagnoseEtcd } from '../etcd/diagnose.js'
import { randomId } from '../ids.js'
import { diagnoseNats } from '../nats/diagnose.js'
import { systemClock, systemRandom } from '../system.js'
import { type Finding, finding, findingsOf } from './findings.js'
import type { ClusterSettings, VolumeSettings } from './settings.js'
import { rootUri } from './volume-replacements.js'
import { VolumeSet } from './volume-set.js'

const RETRY_MS = 1000

/** What is wrong or unsafe in each service. It never fails: a failure is a finding. */
export async function diagnoseCluster(
  settings: ClusterSettings,
): Promise<Record<'nats' | 'etcd' | 'volumes', Finding[]>> {
  const [nats, etcd, volumes] = await Promise.all([
    diagnoseNats(settings.nats, settings.journalReplicas, settings.instance),
    diagnoseEtcd(settings.etcd, settings.instance),
    diagnoseVolumes(settings),
  ])
  return { nats, etcd, volumes }
}

/** Writes, reads, lists and removes a small file in each volume. */
export async function diagnoseVolumes(settings: VolumeSettings): Promise<Finding[]> {
  let volumes: VolumeSet
  try {
    volumes = new VolumeSet({ ...settings, retryMs: RETRY_MS }, systemClock)
  } catch (error) {
    return [finding('error', messageOf(error))]
  }
  const findings = await Promise.all(settings.volumes.map((root) => findingsOf(checks(volumes, rootUri(root)))))
  await volumes.close()
  return findings.flat()
}

async function* checks(volumes: VolumeSet, root: string): AsyncIterable<Finding> {
  const uri = `${root}/doctor/${randomId(systemRandom)}.probe`
  const bytes = systemRandom.bytes(64)
  const upload = await volumes.create(uri)
  try {
    await upload.write(bytes)
    await upload.finish()
  } finally {
    await upload.abort()
  }
  let sound = false
  try {
    for await (const { path } of volumes.list(`${root}/doctor`)) sound ||= path === uri
    sound &&= bytes.equals(await volumes.read(uri, 0, bytes.length))
  } finally {
    await volumes.remove(uri)
  }
  yield sound
    ? finding('ok', `The volume ${root} exists, and files can be written, listed, read and removed`)
    : finding('error', `The volume ${root} did not give back a file just written to it`)
}
