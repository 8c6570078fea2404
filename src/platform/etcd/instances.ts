import type { EtcdSettings } from '../cluster/settings.js'
import type { Clock } from '../ports.js'
import { EtcdEndpoints } from './endpoints.js'

const ROOT = '/moraine/'
const TIMEOUT_MS = 5000

/** Reads one key of each instance. `0` is the character after `/`, so it skips all the others. */
export async function instanceNames(settings: EtcdSettings, clock: Clock): Promise<string[]> {
  const endpoints = new EtcdEndpoints(settings, clock)
  const names: string[] = []
  try {
    for (let from = ROOT; ; from = `${ROOT}${names.at(-1)}0`) {
      const request = { key: Buffer.from(from), range_end: Buffer.from('/moraine0'), limit: 1, keys_only: true }
      const { kvs } = await endpoints.ask(TIMEOUT_MS, (client, options) => client.kv.range(request, options))
      if (!kvs[0]) return names.sort()
      names.push(kvs[0].key.toString().slice(ROOT.length).split('/')[0]!)
    }
  } finally {
    endpoints.close()
  }
}
