import { messageOf } from '../../base/errors.js'

export interface Finding {
  readonly level: 'ok' | 'warning' | 'error'
  readonly message: string
}

export function finding(level: Finding['level'], message: string): Finding {
  return { level, message }
}

/** Runs checks in order. A failure ends them, and becomes the last finding. */
export async function findingsOf(checks: AsyncIterable<Finding>): Promise<Finding[]> {
  const findings: Finding[] = []
  try {
    for await (const each of checks) findings.push(each)
  } catch (error) {
    findings.push(finding('error', messageOf(error)))
  }
  return findings
}

/** Whether the first version number in `text` is `minimum` or later. */
export function versionAtLeast(text: string, minimum: readonly [number, number, number]): boolean {
  const found = /(\d+)\.(\d+)\.(\d+)/.exec(text)
  if (!found) return false
  const differences = minimum.map((part, index) => Number(found[index + 1]) - part)
  return (differences.find((difference) => difference !== 0) ?? 0) >= 0
}
