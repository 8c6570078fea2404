import { type Finding, finding, findingsOf, versionAtLeast } from '../cluster/findings.js'
import { type EtcdSettings, withoutCredentials } from '../cluster/settings.js'
import { systemClock } from '../system.js'
import { EtcdEndpoints } from './endpoints.js'

const TIMEOUT_MS = 5000
/** Three quarters of the default quota. etcd does not tell a client its own. */
const LARGE_BYTES: number = 1536 * 1024 * 1024

/** Asks every endpoint on its own. */
export async function diagnoseEtcd(settings: EtcdSettings, instance: string): Promise<Finding[]> {
  if (settings.endpoints.length === 0) return [finding('error', 'No etcd endpoint is configured')]
  const each = settings.endpoints.map((endpoint) => findingsOf(checks(settings, endpoint, instance)))
  return (await Promise.all(each)).flat()
}

async function* checks(settings: EtcdSettings, endpoint: string, instance: string): AsyncIterable<Finding> {
  const service = `etcd at ${withoutCredentials(endpoint)}`
  const endpoints = new EtcdEndpoints({ ...settings, endpoints: [endpoint] }, systemClock)
  try {
    const { version, dbSize } = await endpoints.call(TIMEOUT_MS, (client, options) =>
      client.maintenance.status(options),
    )
    yield finding('ok', `${service} is reachable, and is version ${version}`)
    if (!versionAtLeast(version, [3, 5, 0])) {
      yield finding('warning', `etcd ${version} gets no more fixes. Upgrade to 3.5 or later.`)
    }
    if (Number(dbSize) > LARGE_BYTES) {
      yield finding(
        'warning',
        `${service} holds ${dbSize} bytes, and by default refuses writes at 2 GiB. ` +
          'Check that it runs with --auto-compaction-retention, and defragment it.',
      )
    }
    const key = Buffer.from(`/moraine/${instance}/`)
    await endpoints.call(TIMEOUT_MS, (client, options) => client.kv.range({ key, count_only: true }, options))
    yield finding('ok', `${service} has a quorum, and lets this user read ${key}`)
    const { alarms } = await endpoints.call(TIMEOUT_MS, (client, options) =>
      client.maintenance.alarm({ action: 'Get' }, options),
    )
    if (alarms.length === 0) yield finding('ok', `${service} has no alarms`)
    for (const { alarm, memberID } of alarms) {
      yield finding('error', `${service} refuses writes until the alarm ${alarm} of member ${memberID} is disarmed`)
    }
  } finally {
    endpoints.close()
  }
}
