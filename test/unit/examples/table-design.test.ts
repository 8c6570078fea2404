import { expect, test, vi } from 'vitest'

vi.mock('moraine', () => import('../../../src/index.js'))

test.each([
  ['secondary-index', ['In London: Ada, Cleo', 'Aged 5 to 40: Ada, Ben']],
  ['graph', ['ada sold: boots 7, jacket 2', 'boots were sold by: ada 7, ben 1']],
  [
    'full-text-search',
    [
      'ice valley: Ice carries rock down the valley | The valley was carved by ice',
      'valley -ice: A river runs down the valley',
    ],
  ],
])('examples/%s.ts', async (name, expected) => {
  const lines: string[] = []
  const log = vi.spyOn(console, 'log').mockImplementation((...words) => lines.push(words.join(' ')))
  await import(`../../../examples/${name}.ts`).finally(() => log.mockRestore())
  expect(lines).toEqual(expected)
})
