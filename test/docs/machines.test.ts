import { expect, test } from 'vitest'
import { machineDiagrams } from '../../scripts/machine-docs.js'

test('docs/machines.md shows the machines as they are (npm run reports)', async () => {
  await expect(machineDiagrams()).toMatchFileSnapshot('../../docs/machines.md')
})
