import type { ClientPorts, Telemetry } from '../ports.js'
import { systemClock, systemRandom } from '../system.js'
import { silentTelemetry } from '../telemetry.js'

/** What the adapters themselves run on. */
export type AdapterPorts = Omit<ClientPorts, 'bus'>

export function systemPorts(telemetry: Telemetry = silentTelemetry): AdapterPorts {
  return { clock: systemClock, random: systemRandom, telemetry }
}
