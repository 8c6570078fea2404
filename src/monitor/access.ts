// Who may reach the page.
import { isIP } from 'node:net'
import { hostname } from 'node:os'

export interface Exposure {
  readonly bind: string
  /** Names that it is reached by, beside those that go with `bind`. */
  readonly hosts: readonly string[]
}

function isLoopback(host: string): boolean {
  return host === 'localhost' || host === '::1' || (isIP(host) === 4 && host.startsWith('127.'))
}

/** More names mean a proxy in front, which takes it off loopback as well. */
export function needsLogin({ bind, hosts }: Exposure): boolean {
  return !isLoopback(bind) || hosts.length > 0
}

/** Another site can point its own name at this address, so only known names pass. A bare address cannot be re-pointed. */
export function isKnownHost({ bind, hosts }: Exposure, header: string | undefined): boolean {
  const [, address, name] = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::\d+)?$/.exec(header?.toLowerCase() ?? '') ?? []
  const host = address ?? name
  if (host === undefined) return false
  const names = isLoopback(bind) ? hosts : [...hosts, bind, hostname()]
  return (
    isLoopback(host) || names.some((each) => each.toLowerCase() === host) || (!isLoopback(bind) && isIP(host) !== 0)
  )
}
