import { defineCombiner } from 'moraine/plugin'

// Keeps the union of the tags ever written to a column.
export default defineCombiner({
  options: { separator: 'what stands between tags; a comma by default' },
  create({ separator = ',' }) {
    if (separator === '') throw new Error('The separator must not be empty')
    return (newer, older) => [...new Set(`${newer}${separator}${older}`.split(separator))].sort().join(separator)
  },
})
