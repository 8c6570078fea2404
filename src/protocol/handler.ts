// What a server does for one call. `serveCalls` runs it once the caller is known and permitted.
import type { Pieces } from '../base/pieces.js'
import type { CellBatch } from '../data/cell-batch.js'
import type { Span } from '../platform/span.js'
import type { Caller } from '../security/caller.js'
import type { Call, Message } from './rpc.js'

export interface Incoming {
  readonly caller: Caller
  readonly parts: readonly Buffer[]
  /** Set if the request is traced. */
  readonly span?: Span | undefined
  /** Gives the request's place among those at work to another. Call it before a wait that costs the server nothing. */
  readonly stepAside?: (() => void) | undefined
  /** From the handler's `once`: an earlier copy of the request may have been refused, and the refusal forgotten. */
  readonly mayBeRefused?: boolean | undefined
}

export interface Handler {
  readonly call: Call<unknown, unknown>
  run(request: unknown, incoming: Incoming): Promise<Message<unknown, Pieces>>
  /** For a read that may be answered without waiting: see in-process.ts. The cells are the caller's to keep. */
  now?(request: unknown, incoming: Incoming): Message<unknown, CellBatch> | undefined
  /** For a call whose copies must all get the same reply, even if it is a refusal for load. `answer` admits and runs it. */
  once?(
    request: unknown,
    sender: Incoming & { readonly retry: string | undefined },
    answer: (mayBeRefused: boolean) => Promise<Message<unknown, Pieces>>,
  ): Promise<Message<unknown, Pieces>>
}

export function handle<Request, Response>(
  call: Call<Request, Response>,
  run: (request: Request, incoming: Incoming) => Response | Promise<Response>,
): Handler {
  return handleWithParts(call, async (request, incoming) => ({
    value: await run(request, incoming),
    parts: [],
  }))
}

export function handleWithParts<Request, Response>(
  call: Call<Request, Response>,
  run: (request: Request, incoming: Incoming) => Promise<Message<Response, Pieces>>,
  now?: (request: Request, incoming: Incoming) => Message<Response, CellBatch> | undefined,
): Handler {
  return now ? { call, run, now } : { call, run }
}
