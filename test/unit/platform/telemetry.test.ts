import { describe, expect, it } from 'vitest'
import { stderrTelemetry } from '../../../src/platform/telemetry.js'

const UNRULY = 'a\nb\u001b[2J\u009b\u2028\u202e"'

function linesFrom(isTTY: boolean): string[] {
  const lines: string[] = []
  const telemetry = stderrTelemetry('debug', { isTTY, write: (line) => lines.push(line) })
  telemetry.log('debug', 'Flushed\nit', { table: UNRULY, cells: 3, last: true })
  return lines
}

describe('stderrTelemetry', () => {
  it('writes one line of JSON with the fields intact', () => {
    const lines = linesFrom(false)
    expect(lines).toEqual([expect.stringMatching(/^[ -~]+\n$/)])
    expect(JSON.parse(lines[0]!)).toEqual({
      time: expect.stringMatching(/^\d{4}-.*Z$/),
      level: 'debug',
      message: 'Flushed\nit',
      fields: { table: UNRULY, cells: 3, last: true },
    })
  })

  it('writes one line of text on a terminal, with control characters spelled out', () => {
    expect(linesFrom(true).map((line) => line.replace(/^\S+ /, ''))).toEqual([
      'DEBUG Flushed\\u000ait table="a\\nb\\u001b[2J\\u009b\\u2028\\u202e\\"" cells=3 last=true\n',
    ])
  })

  it('drops entries below its level', () => {
    const levels: string[] = []
    const telemetry = stderrTelemetry('warn', { write: (line) => levels.push(JSON.parse(line).level) })
    for (const level of ['debug', 'info', 'warn', 'error'] as const) telemetry.log(level, 'message')
    expect(levels).toEqual(['warn', 'error'])
  })
})
