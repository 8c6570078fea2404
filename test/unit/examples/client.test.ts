import { expect, test, vi } from 'vitest'

vi.mock('moraine', () => import('../../../src/index.js'))
vi.mock('moraine/actors', () => import('../../../src/actors-api.js'))

async function outputOf(name: string) {
  const log = vi.spyOn(console, 'log').mockImplementation(() => undefined)
  try {
    await import(`../../../examples/${name}.ts`)
    return log.mock.calls.map(([line]) => String(line))
  } finally {
    log.mockRestore()
  }
}

test('examples/reservations.ts gives each team its own place', async () => {
  const lines = await outputOf('reservations')
  const teamThat = (what: string) => lines.find((line) => line.endsWith(what))?.split(' ')[0]
  const teams = ['has room 4', 'place 1', 'place 2'].map(teamThat)
  expect(teams.toSorted()).toEqual(['design', 'sales', 'support'])
  expect(lines.slice(3)).toEqual([`After a cancellation, ${teams[1]} has room 4`])
})

test('examples/actor-app.ts', async () => {
  expect(await outputOf('actor-app')).toEqual(['3 readings are durable', '16 mm of rain in all'])
})
