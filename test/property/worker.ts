// The entry point of the bundle that scripts/sim.ts runs. It does one job, and reports over its parent's channel.
import { type Plan, planOf } from './plan.js'
import { runPlan } from './run-plan.js'
import { formatPlan, shrink } from './shrink.js'

export type Job =
  | { readonly seeds: readonly number[] }
  | { readonly shrink: number; readonly check: string; readonly runsMax: number }
  | { readonly replay: Plan | number; readonly trace: boolean }

export interface Report {
  readonly seed?: number
  readonly failure: { readonly check: string; readonly message: string } | undefined
  readonly probes: readonly string[]
  readonly calls: readonly string[]
  readonly virtualMs: number
  readonly script?: string
  readonly trace?: readonly string[] | undefined
}

async function report(plan: Plan, extras: Partial<Report> & { trace?: string[] | undefined }): Promise<void> {
  const { violation, probes, calls, virtualMs } = await runPlan(plan, extras.trace)
  const failure = violation && { check: violation.check, message: violation.message }
  await new Promise((sent) =>
    process.send!({ ...extras, failure, probes: [...probes.keys()], calls: [...calls], virtualMs }, sent),
  )
}

async function work(job: Job): Promise<void> {
  // Errors are routine here, and capturing their stacks is costly.
  Error.stackTraceLimit = 'replay' in job ? 20 : 0
  if ('seeds' in job) {
    for (const seed of job.seeds) await report(planOf(seed), { seed })
  } else if ('shrink' in job) {
    const plan = await shrink(job.shrink, job.check, job.runsMax)
    await report(plan, { script: formatPlan(plan) })
  } else {
    const plan = typeof job.replay === 'number' ? planOf(job.replay) : job.replay
    await report(plan, { script: formatPlan(plan), trace: job.trace ? [] : undefined })
  }
  process.disconnect()
}

process.once('message', work)
