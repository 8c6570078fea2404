/** Each run's figure, by contender and then by measure. */
export type Samples = Map<string, Map<string, number[]>>

export function record(samples: Samples, contender: string, figures: Record<string, number>): void {
  const measures = samples.get(contender) ?? new Map<string, number[]>()
  samples.set(contender, measures)
  for (const [measure, figure] of Object.entries(figures))
    measures.set(measure, [...(measures.get(measure) ?? []), figure])
}

export function median(figures: readonly number[]): number {
  const sorted = figures.toSorted((a, b) => a - b)
  return (sorted[(sorted.length - 1) >> 1]! + sorted[sorted.length >> 1]!) / 2
}

export function spell(figure: number): string {
  return Number(figure.toPrecision(3)).toLocaleString('en-US')
}

export function markdown([header = [], ...rows]: ReadonlyArray<readonly string[]>): string {
  return [header, header.map(() => '---'), ...rows].map((row) => `| ${row.join(' | ')} |`).join('\n')
}

/** A Markdown table of medians, each with its least and greatest run. */
export function table(samples: Samples): string {
  const contenders = [...samples.values()]
  const measures = [...new Set(contenders.flatMap((own) => [...own.keys()]))]
  const rows = measures.map((measure) => [measure, ...contenders.map((own) => withSpread(own.get(measure)))])
  return markdown([['', ...samples.keys()], ...rows])
}

function withSpread(figures: readonly number[] | undefined): string {
  if (!figures) return ''
  const spread = figures.length > 1 ? ` (${spell(Math.min(...figures))} to ${spell(Math.max(...figures))})` : ''
  return spell(median(figures)) + spread
}
