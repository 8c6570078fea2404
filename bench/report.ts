/** Each run's figure, by contender and then by measure. */
export type Samples = Map<string, Map<string, number[]>>

export function record(samples: Samples, contender: string, figures: Record<string, number>): void {
  const measures = samples.get(contender) ?? new Map<string, number[]>()
  samples.set(contender, measures)
  for (const [measure, figure] of Object.entries(figures))
    measures.set(measure, [...(measures.get(measure) ?? []), figure])
}

function median(figures: readonly number[]): number {
  const sorted = figures.toSorted((a, b) => a - b)
  return (sorted[(sorted.length - 1) >> 1]! + sorted[sorted.length >> 1]!) / 2
}

function spell(figure: number): string {
  return Number(figure.toPrecision(3)).toLocaleString('en-US')
}

/** A Markdown table of medians, each with its least and greatest run. */
export function table(samples: Samples): string {
  const measures = [...new Set([...samples.values()].flatMap((own) => [...own.keys()]))]
  const cell = (figures: readonly number[] | undefined): string =>
    figures ? `${spell(median(figures))} (${spell(Math.min(...figures))} to ${spell(Math.max(...figures))})` : ''
  const rows = [...samples].map(([contender, own]) => [contender, ...measures.map((measure) => cell(own.get(measure)))])
  return [['', ...measures], ['---', ...measures.map(() => '---')], ...rows]
    .map((row) => `| ${row.join(' | ')} |`)
    .join('\n')
}
