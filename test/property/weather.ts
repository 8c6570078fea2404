import type { Call, Fault } from './world/call.js'
import type { Rule, World } from './world/world.js'

/** The chance of each kind of fault, per call. */
export interface Weather {
  readonly loss: number
  readonly failure: number
  readonly slowness: number
  readonly lateness: number
  readonly repeats: number
  readonly crashes: number
  readonly hintLoss: number
}

export function chanceFaults({ random }: World, weather: Weather): Rule {
  const side = (): 'request' | 'reply' => (random.chance(0.5) ? 'request' : 'reply')
  return (): Fault | undefined => {
    if (random.chance(weather.loss)) return { lose: side() }
    if (random.chance(weather.failure)) return { fail: true, lose: side() }
    if (random.chance(weather.slowness)) return { delayMs: random.between(0, 60), replyDelayMs: random.between(0, 60) }
    if (random.chance(weather.lateness)) return { fail: random.chance(0.7), delayMs: random.between(2, 45) ** 2 }
    if (random.chance(weather.repeats)) return { repeatAfterMs: random.between(0, 35) ** 2 }
    if (!random.chance(weather.crashes)) return undefined
    return random.chance(0.3) ? { pauseMs: random.between(100, 2200) } : { crash: true, lose: side() }
  }
}

/** Counts the rare paths that no one process can see. It harms nothing. */
export function watchRarePaths(world: World): Rule {
  /** For each round and tablet's end, where that tablet began when the round was last sent. */
  const lastStarts = new Map<string, string>()
  const noteResend = (payload: Buffer): void => {
    const { round, tablets } = JSON.parse(payload.toString('utf8', 9, 9 + payload.readUInt32BE(1))).value
    const starts = new Map<string, string>(
      tablets.map(({ extent }: { extent: Record<string, string> }) => [`${extent.through}`, `${extent.after}`]),
    )
    for (const [through, after] of starts) {
      const key = `${round.writer} ${round.sequence} ${through}`
      if ((lastStarts.get(key) ?? after) !== after) world.probe('resend meets a split')
      lastStarts.set(key, after)
    }
  }
  return ({ from, name, payload }: Call) => {
    if (name === 'write' && from.name.startsWith('client')) noteResend(payload!)
    if (name !== 'journal.fence' && name !== 'journal.read') return undefined
    world.clock.after(0, () => from.crashed && world.probe('crash during recovery'))
    return undefined
  }
}
