// What a request asks of a server, read from its fields, so that a new call is admitted rightly without a word here.
import { type Extent, levelOf } from '../metadata/extent.js'
import type { Caller } from '../security/caller.js'
import type { OpenScans } from './scan-gate.js'

interface Fields {
  readonly extent?: Extent
  readonly tablets?: ReadonlyArray<{ readonly extent?: Extent }>
  readonly session?: string
  readonly ranges?: unknown
}

export interface Demand {
  /** The user tables that it reads or writes. With none, it is control traffic: a look-up, an operation, a setting. */
  readonly tableIds: readonly string[]
  readonly opensScan: boolean
  /** The caller's own open scan that it continues. */
  readonly session: string | undefined
}

const NONE: readonly string[] = []

export function demandOf(request: unknown, caller: Caller, scans: OpenScans): Demand {
  const { extent, tablets, session, ranges } = request as Fields
  const found = session === undefined ? undefined : scans.find(session)
  // Somebody else's session must not put the request on that one's account.
  const scan = found?.user === caller.name ? found : undefined
  const only = extent?.tableId ?? scan?.tableId
  const named = only === undefined ? tablets?.flatMap((each) => each.extent?.tableId ?? []) : [only]
  const tableIds = named?.filter((id) => levelOf(id) === 'user') ?? NONE
  return { tableIds, opensScan: ranges !== undefined && tableIds.length > 0, session: scan && session }
}
