import { safeLine } from '../../base/terminal-text.js'
import { type FlagSpecs, type FlagValues, parseCommandLine } from '../arguments.js'

/** A subcommand of `moraine admin`. */
export interface Tool {
  /** Its name and parameters, such as `stop NAME`, and then any flags that it needs. */
  readonly usage: string
  readonly summary: string
  /** Gives the exit status. */
  run(argv: readonly string[]): Promise<number>
}

export function tool<const Flags extends FlagSpecs>(
  usage: string,
  summary: string,
  flags: Flags,
  run: (values: FlagValues<Flags>, words: readonly string[]) => Promise<number>,
): Tool {
  const count = usage.replace(/ --.*/, '').split(' ').length - 1
  const spec = {
    usage: `admin ${usage} [flags]`,
    description: `${summary}.`,
    flags,
    positionals: { min: count, max: count },
  }
  return {
    usage,
    summary,
    async run(argv) {
      const line = parseCommandLine(argv, spec)
      return line ? run(line.values, line.positionals) : 0
    },
  }
}

/** Gives the status of success. */
export function print(...lines: readonly string[]): 0 {
  for (const line of lines) process.stdout.write(`${safeLine(line)}\n`)
  return 0
}

export const YES = { yes: { type: 'boolean', help: 'Do it. Without this, it only shows what it would do' } } as const

/** A run without --yes fails, so that no script takes it for done. */
export function conclude(yes: boolean | undefined, done: string): number {
  print(yes ? done : 'Nothing was changed. Add --yes to go ahead.')
  return yes ? 0 : 1
}
