// The ratios that Moraine aims for, and whether a run's medians reach them.
import { markdown, median, type Samples, spell } from './report.js'

/** A contender and one of its measures. */
type Figure = readonly [contender: string, measure: string]

export interface Bar {
  readonly ours: Figure
  readonly against: Figure
  readonly sense: 'at least' | 'at most'
  readonly ratio: number
}

export function atLeast(ratio: number, measure: string, peer: string, peerMeasure = measure): Bar {
  return { ours: ['Moraine', measure], against: [peer, peerMeasure], sense: 'at least', ratio }
}

export function atMost(ratio: number, measure: string, peer: string, peerMeasure = measure): Bar {
  return { ...atLeast(ratio, measure, peer, peerMeasure), sense: 'at most' }
}

export function verdicts(bars: readonly Bar[], samples: Samples): string {
  const medianOf = ([contender, measure]: Figure): number => {
    const figures = samples.get(contender)?.get(measure)
    if (!figures) throw new Error(`${contender} has no figure for ${measure}`)
    return median(figures)
  }
  const rows = bars.map(({ ours, against, sense, ratio }) => {
    const measured = medianOf(ours) / medianOf(against)
    const holds = sense === 'at least' ? measured >= ratio : measured <= ratio
    const peer = against[1] === ours[1] ? against[0] : against.join(': ')
    return [ours[1], peer, `${sense} ${spell(ratio)}`, spell(measured), holds ? 'yes' : 'no']
  })
  return markdown([['Measure', 'Against', 'Aim', 'Ratio', 'Met'], ...rows])
}
