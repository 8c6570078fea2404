// What a server does for one call. `serveCalls` runs it once the caller is known and permitted.
import type { Pieces } from '../base/pieces.js'
import type { Span } from '../platform/span.js'
import type { Caller } from '../security/caller.js'
import type { Call, Message } from './rpc.js'

export interface Incoming {
  readonly caller: Caller
  readonly parts: readonly Buffer[]
  /** Set if the request is traced. */
  readonly span?: Span | undefined
}

export interface Handler {
  readonly call: Call<unknown, unknown>
  run(request: unknown, incoming: Incoming): Promise<Message<unknown, Pieces>>
  /** What one caller's copies of a request have in common. They all get the same reply, even if it is a refusal. */
  identity?(request: unknown): string
}

export function handle<Request, Response>(
  call: Call<Request, Response>,
  run: (request: Request, incoming: Incoming) => Response | Promise<Response>,
  options: { identity?(request: Request): string } = {},
): Handler {
  const handler = handleWithParts(call, async (request, incoming) => ({
    value: await run(request, incoming),
    parts: [],
  }))
  return { ...handler, ...options }
}

export function handleWithParts<Request, Response>(
  call: Call<Request, Response>,
  run: (request: Request, incoming: Incoming) => Promise<Message<Response, Pieces>>,
): Handler {
  return { call, run }
}
