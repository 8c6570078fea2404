// What `moraine start` runs beside the store.
import type { Database } from '../client/database.js'
import type { Telemetry } from '../platform/ports.js'
import type { ProcessOptions } from '../runtime/process.js'
import type { FlagSpecs, FlagValues } from './arguments.js'

export interface ServiceContext<Flags extends FlagSpecs> {
  /** The store, as root. */
  readonly db: Database
  /** For a service that runs as one more role of the store. */
  readonly host: Omit<ProcessOptions, 'name'>
  readonly flags: FlagValues<Flags>
  readonly telemetry: Telemetry
}

export interface RunningService {
  /** The line that tells the operator where it listens. */
  readonly announcement: string
  close(): Promise<void>
}

export interface StartService<Flags extends FlagSpecs = FlagSpecs> {
  /** They become flags of `moraine start`. */
  readonly flags: Flags
  /** Undefined if the flags turn it off. */
  start(context: ServiceContext<Flags>): Promise<RunningService | undefined>
}
