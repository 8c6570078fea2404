import { beforeAll } from 'vitest'

/** For a file where errors are routine, since capturing their stacks is costly. The next file in this worker gets them back. */
export function withoutStacks(): void {
  beforeAll(() => {
    const limit = Error.stackTraceLimit
    Error.stackTraceLimit = 0
    return () => {
      Error.stackTraceLimit = limit
    }
  })
}
