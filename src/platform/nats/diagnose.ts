import { type Finding, finding, findingsOf, versionAtLeast } from '../cluster/findings.js'
import type { NatsSettings } from '../cluster/settings.js'
import { systemPorts } from '../cluster/system-ports.js'
import { journalChecks } from './diagnose-journal.js'
import { callApi, checkJetStream } from './jetstream.js'
import { NatsLink } from './link.js'

/** Needs a server's credentials: a client may not ask JetStream anything. */
export function diagnoseNats(settings: NatsSettings, journalReplicas = 1, instance = 'moraine'): Promise<Finding[]> {
  return findingsOf(checks(settings, journalReplicas, instance))
}

async function* checks(settings: NatsSettings, replicas: number, instance: string): AsyncIterable<Finding> {
  const link = await NatsLink.open(settings, systemPorts())
  try {
    const { version } = link.server
    yield finding('ok', `${link.service} is reachable, and is version ${version}`)
    checkJetStream(link, replicas)
    if (replicas > 1 && settings.servers.length === 1) {
      yield finding('warning', 'List every NATS server in instance.nats.servers: Moraine moves only to those listed')
    }
    await callApi(link, 'INFO')
    yield finding('ok', `JetStream is on, and this version is safe with ${replicas} journal replica(s)`)
    yield syncFinding(version)
    if (replicas > 1 && !versionAtLeast(version, [2, 12, 0])) {
      yield finding(
        'warning',
        `NATS ${version} creates no log while a replica's server is down, so no tablet server can start then. ` +
          'Upgrade to 2.12 or later.',
      )
    }
    if (version.startsWith('2.10.') && !versionAtLeast(version, [2, 10, 23])) {
      yield finding('warning', `NATS ${version} can lose acknowledged writes in a crash. Upgrade to 2.10.23 or later.`)
    }
    yield* journalChecks(link, { ...settings, instance, replicas })
  } finally {
    await link.close()
  }
}

/** Only NATS's system account can see the setting itself. */
function syncFinding(version: string): Finding {
  if (versionAtLeast(version, [2, 10, 0])) {
    return finding('ok', 'NATS can sync each append. Make sure that its configuration has "sync_interval: always".')
  }
  return finding(
    'warning',
    `NATS ${version} cannot sync each append, so a power cut can lose acknowledged writes. ` +
      'Upgrade to 2.10.23 or later, and set "sync_interval: always".',
  )
}
