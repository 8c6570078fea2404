import { misconfigured } from '../platform/cluster/settings.js'
import type { OtlpSettings } from '../platform/otlp.js'
import type { Configuration } from './configuration.js'

/** Undefined unless the operator has set an endpoint. The errors quote no value, since both can hold a key. */
export function otlpSettings(configuration: Configuration): OtlpSettings | undefined {
  const endpoint = configuration.get('trace.otlp.endpoint')
  if (endpoint === '') return undefined
  const url = URL.canParse(endpoint) ? new URL(endpoint) : undefined
  if (!url || !/^https?:$/.test(url.protocol) || url.username !== '' || url.password !== '') {
    throw misconfigured('trace.otlp.endpoint must be an http or https URL, with any login in trace.otlp.headers')
  }
  if (url.pathname === '/') url.pathname = '/v1/traces'
  const headers = configuration.get('trace.otlp.headers').map((pair) => {
    const [, name, value = ''] = /^([\w-]+)=([ -~]*)$/.exec(pair) ?? []
    if (name === undefined) throw misconfigured('trace.otlp.headers must be NAME=VALUE pairs, separated by commas')
    return [name.toLowerCase(), percentDecoded(value)]
  })
  return { endpoint: url.href, headers: Object.fromEntries(headers) }
}

/** As OpenTelemetry's own variables are. Only printable ASCII is decoded, so that no value can end a header. */
function percentDecoded(value: string): string {
  return value.replace(/%([2-6][\da-f]|7[\da-e])/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)))
}
