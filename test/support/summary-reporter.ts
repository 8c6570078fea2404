import type { Reporter, TestModule } from 'vitest/node'

/** Ends a run with one plain line of counts. With MORAINE_FORBID_SKIPS, a test that did not run fails it. */
export default class SummaryReporter implements Reporter {
  onTestRunEnd(modules: readonly TestModule[]): void {
    const inState = (state) => modules.flatMap((module) => [...module.children.allTests(state)])
    const skipped = inState('skipped')
    if (process.env.MORAINE_FORBID_SKIPS && skipped.length > 0) {
      for (const test of skipped) console.error(`Skipped: ${test.module.relativeModuleId} > ${test.fullName}`)
      process.exitCode = 1
    }
    console.log(`${inState('passed').length} passed, ${inState('failed').length} failed, ${skipped.length} skipped`)
  }
}
