import { defineConfig } from 'vitest/config'

/** They replace modules, or run servers. */
const ISOLATED = ['test/unit/examples/**/*.test.ts', 'test/{cluster,contract}/**/*.test.ts', 'test/api/cluster.test.ts']

export default defineConfig({
  test: {
    // These only end a hang. Speed is measured in bench/.
    testTimeout: 180_000,
    hookTimeout: 180_000,
    maxWorkers: 2,
    setupFiles: ['test/support/property-seed.ts'],
    unstubEnvs: true,
    unstubGlobals: true,
    reporters: ['default', './test/support/summary-reporter.ts'],
    projects: [
      // Loading and compiling the source anew for each file would take as long as the tests do.
      { extends: true, test: { name: 'shared', include: ['test/**/*.test.ts'], exclude: ISOLATED, isolate: false } },
      { extends: true, test: { name: 'isolated', include: ISOLATED } },
    ],
  },
})
