// The ports as Effect services. Each world (memory, folder, cluster) is a layer that provides all of them.

import * as Context from 'effect/Context'
import * as Effect from 'effect/Effect'
import { threadPoolHasher } from './hasher.js'
import type * as Ports from './ports.js'

export class Clock extends Context.Service<Clock, Ports.Clock>()('moraine/Clock') {}
export class Random extends Context.Service<Random, Ports.Random>()('moraine/Random') {}
export class Bus extends Context.Service<Bus, Ports.Bus>()('moraine/Bus') {}
export class Telemetry extends Context.Service<Telemetry, Ports.Telemetry>()('moraine/Telemetry') {}
export class Coordinator extends Context.Service<Coordinator, Ports.Coordinator>()('moraine/Coordinator') {}
export class Journal extends Context.Service<Journal, Ports.Journal>()('moraine/Journal') {}
export class Volume extends Context.Service<Volume, Ports.Volume>()('moraine/Volume') {}
export class Compressor extends Context.Service<Compressor, Ports.Compressor>()('moraine/Compressor') {}

export type ClientServices = Clock | Random | Bus | Telemetry
export type ServerServices = ClientServices | Coordinator | Journal | Volume | Compressor

export const clientPorts: Effect.Effect<Ports.ClientPorts, never, ClientServices> = Effect.gen(function* () {
  return { clock: yield* Clock, random: yield* Random, bus: yield* Bus, telemetry: yield* Telemetry }
})

export const serverPorts: Effect.Effect<Ports.ServerPorts, never, ServerServices> = Effect.gen(function* () {
  return {
    ...(yield* clientPorts),
    coordinator: yield* Coordinator,
    journal: yield* Journal,
    volume: yield* Volume,
    compressor: yield* Compressor,
    hasher: threadPoolHasher,
  }
})
