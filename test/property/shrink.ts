import fc from 'fast-check'
import { anyPlan, type Plan, parametersOf } from './plan.js'
import { runPlan } from './run-plan.js'

/** The smallest plan found, within `runsMax` runs, that fails the same check as the seed's own. */
export async function shrink(seed: number, check: string, runsMax: number): Promise<Plan> {
  let runs = 0
  const passes = async (plan: Plan): Promise<boolean> =>
    runs++ > runsMax || (await runPlan(plan)).violation?.check !== check
  const { counterexample } = await fc.check(fc.asyncProperty(anyPlan, passes), parametersOf(seed))
  if (!counterexample) throw new Error(`Seed ${seed} failed once and then passed: the simulation is not deterministic`)
  return counterexample[0]
}

/** JSON, with a line for each step. */
export function formatPlan({ steps, ...settings }: Plan): string {
  const fields = Object.entries(settings).map(([name, value]) => `  "${name}": ${JSON.stringify(value)},`)
  const lines = steps.map((step) => `    ${JSON.stringify(step)}`)
  return ['{', ...fields, '  "steps": [', lines.join(',\n'), '  ]', '}', ''].join('\n')
}
