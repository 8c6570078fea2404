import { UsageError } from './arguments.js'

/** The value of a flag that takes one of a few words. */
export function flagChoice<T extends string>(
  flag: string,
  value: string | undefined,
  choices: readonly T[],
): T | undefined {
  const choice = choices.find((each) => each === value?.toLowerCase())
  if (value !== undefined && !choice) throw new UsageError(`${flag} must be one of ${choices.join(', ')}.`)
  return choice
}
