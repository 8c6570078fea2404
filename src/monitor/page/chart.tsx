import type { VNode } from 'preact'
import { useEffect, useRef } from 'preact/hooks'
import UPlot from 'uplot'
import type { Sample } from '../api.js'
import { type Format, timeOfDay } from './format.js'

const HEIGHT = 140
const SPAN_MS_MIN = 20_000
/** Mid-tones, which read on both themes. */
const COLORS: readonly string[] = ['#2f86d6', '#d9822b', '#8f6bd6']
const AXIS_COLOR = '#748291'

export interface ChartSpec {
  readonly title: string
  readonly format: Format
  readonly lines: ReadonlyArray<readonly [label: string, figure: keyof Sample]>
  /** The axis reaches at least this high. */
  readonly top: number
  readonly steps?: number[]
}

function optionsOf({ format, lines, top, steps }: ChartSpec, host: HTMLElement): UPlot.Options {
  const axis = {
    stroke: AXIS_COLOR,
    grid: { stroke: '#8883', width: 1 },
    ticks: { show: false },
    font: '11px system-ui',
  }
  return {
    width: host.clientWidth,
    height: HEIGHT,
    ms: 1,
    padding: [8, 24, 0, 0],
    cursor: { y: false, sync: { key: 'overview' }, drag: { x: false, y: false } },
    scales: {
      x: { range: (_, from, to) => [Math.min(from, to - SPAN_MS_MIN), to] },
      y: { range: (_, __, most) => [0, most > top ? most * 1.1 : top] },
    },
    axes: [
      { ...axis, size: 24, space: 80, values: (_, ticks) => ticks.map(timeOfDay) },
      { ...axis, size: 56, space: 24, ...(steps && { incrs: steps }), values: (_, ticks) => ticks.map(format) },
    ],
    series: [
      {},
      ...lines.map(([label], line) => ({
        label,
        stroke: COLORS[line]!,
        width: 1.5,
        ...(lines.length === 1 && { fill: `${COLORS[line]}22` }),
        points: { size: 4, filter: lonePoints },
        // Without a pointer on the chart, the legend gives the latest figure.
        value: (plot: UPlot, value: number | null, series: number, at: number | null) =>
          format((at === null ? plot.data[series]?.at(-1) : value) ?? undefined),
      })),
    ],
  }
}

/** A sample between two gaps has no line to show it. */
function lonePoints(plot: UPlot, series: number): number[] {
  const values = [...plot.data[series]!]
  return values.flatMap((value, at) =>
    value !== null && (values[at - 1] ?? values[at + 1] ?? null) === null ? at : [],
  )
}

export function Chart({ spec, samples }: { spec: ChartSpec; samples: readonly Sample[] }): VNode {
  const host = useRef<HTMLDivElement>(null)
  const plot = useRef<UPlot | undefined>(undefined)
  useEffect(() => {
    const element = host.current!
    const made = new UPlot(optionsOf(spec, element), [[], ...spec.lines.map(() => [])], element)
    const resizes = new ResizeObserver(() => made.setSize({ width: element.clientWidth, height: HEIGHT }))
    resizes.observe(element)
    plot.current = made
    return () => {
      resizes.disconnect()
      made.destroy()
    }
  }, [spec])
  useEffect(() => {
    const lines = spec.lines.map(([, figure]) => samples.map((sample) => sample[figure] ?? null))
    plot.current!.setData([samples.map(({ at }) => at), ...lines])
  }, [spec, samples])
  return (
    <figure class="card chart">
      <figcaption>{spec.title}</figcaption>
      <div ref={host} />
    </figure>
  )
}
