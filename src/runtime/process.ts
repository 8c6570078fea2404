import type { Actor } from 'xstate'
import { type ElectedRole, electedMachine } from '../actors/elected-machine.js'
import { Collector } from '../actors/gc/collector.js'
import { Master } from '../actors/master/master.js'
import type { Membership, ProcessOptions } from '../actors/membership.js'
import { Reporter } from '../actors/status/reporter.js'
import { type Incarnation, type SupervisorLogic, supervising } from '../actors/supervisor.js'
import { tabletServerMachine } from '../actors/tablet-server/machine.js'
import { readingsOf } from '../actors/tablet-server/readings.js'
import { TabletServer } from '../actors/tablet-server/tablet-server.js'
import { deferred, ignore } from '../base/async.js'
import { invalidArgument } from '../base/errors.js'
import type { Role } from '../metadata/members.js'
import { startActor } from '../platform/actor-runtime.js'
import { type ProcessTelemetry, processTelemetry } from '../platform/process-telemetry.js'
import { requestSpans } from '../routing/span-reporter.js'
import { serverCredentials } from '../security/credentials.js'

export type { ProcessOptions }

/** A role under its supervisor. It outlives lost leases and outages by starting new incarnations. */
export interface RunningProcess {
  readonly name: string
  readonly supervisor: Actor<SupervisorLogic>
  readonly telemetry: ProcessTelemetry
  /** Resolves when the role has stopped, and rejects if its supervisor gives up. */
  readonly ended: Promise<void>
  /** It holds its lease, and has not been told to stop. A standby is ready too. */
  isReady(): boolean
  /** Hands its work over in good order. */
  stop(): Promise<void>
  /** Stops where it stands, as a crash would. */
  halt(): void
}

const supervisedTabletServer = supervising(tabletServerMachine)
const supervisedElected = supervising(electedMachine)

export function startTabletServer(options: ProcessOptions): RunningProcess {
  return startProcess('tserver', options, supervisedTabletServer, (own, signal) => {
    const server = new TabletServer(own, signal)
    own.ports.telemetry.metrics?.watch(() => readingsOf(server.parts), signal)
    return server
  })
}

export function startMaster(options: ProcessOptions): RunningProcess {
  return startElected('master', options, (own, signal) => new Master(own, signal))
}

export function startCollector(options: ProcessOptions): RunningProcess {
  return startElected('gc', options, (own, signal) => new Collector(own, signal))
}

export function startElected(
  role: Role,
  options: ProcessOptions,
  incarnate: (options: ProcessOptions, signal: AbortSignal) => ElectedRole,
): RunningProcess {
  return startProcess(role, options, supervisedElected, incarnate)
}

export function startProcess(
  role: Role,
  options: ProcessOptions,
  logic: SupervisorLogic,
  incarnate: (options: ProcessOptions, signal: AbortSignal) => Incarnation,
): RunningProcess {
  const { name } = options
  if (!/^[\w-]{1,64}$/.test(name)) {
    throw invalidArgument(`${JSON.stringify(name)} cannot name a process: use up to 64 letters, digits, - and _`)
  }
  const own = processTelemetry(name, options.ports.clock, options.ports.telemetry)
  const identity = { service: role, location: name }
  const spans = requestSpans({ ...options.ports, telemetry: own }, serverCredentials(options.secret), identity)
  const telemetry = { ...own, spans }
  const ports = { ...options.ports, telemetry }
  let latest: Membership | undefined
  const onJoin = (membership: Membership): Promise<void> => {
    latest = membership
    return reporter.serve(membership)
  }
  const create = (signal: AbortSignal): Incarnation => incarnate({ ...options, ports, onJoin }, signal)
  const ended = deferred()
  const onDone = (actor: Actor<SupervisorLogic>): void => {
    const error = actor.getSnapshot().output?.error
    if (error) ended.reject(error)
    else ended.resolve()
  }
  const supervisor = startActor(ports.clock, logic, { name, ports, create }, { onError: ended.reject, onDone })
  const reporter = new Reporter(ports, supervisor)
  return {
    name,
    supervisor,
    telemetry,
    isReady: () => latest?.isActive === true && !supervisor.getSnapshot().context.stopRequested,
    ended: ended.promise,
    stop() {
      if (supervisor.getSnapshot().status === 'active') supervisor.send({ type: 'stop' })
      return ended.promise.catch(ignore)
    },
    halt: () => void supervisor.stop(),
  }
}
