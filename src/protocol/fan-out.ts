import { mapConcurrently } from '../base/async.js'

const SERVERS_AT_ONCE = 64

/** For a small call to each of many servers. After a failure it asks no more of them. */
export function askEach<Server, Reply>(
  servers: readonly Server[],
  ask: (server: Server) => Promise<Reply>,
): Promise<Reply[]> {
  return mapConcurrently(servers, SERVERS_AT_ONCE, ask)
}
