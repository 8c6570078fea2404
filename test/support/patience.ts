/** For `vi.waitFor` and `expect.poll`, which otherwise give up after a second. It only ends a hang. */
export const PATIENCE = { timeout: 60_000, interval: 10 }
