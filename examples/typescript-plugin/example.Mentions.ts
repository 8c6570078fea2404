// A filter in TypeScript that uses an npm package. It keeps the cells whose Shift JIS value holds a word.
// docs/plugins.md has the one command that builds it.
import iconv from 'iconv-lite'
import { type Cell, defineFilter } from 'moraine/plugin'

export default defineFilter({
  options: { word: 'The word to look for' },
  create({ word }) {
    if (!word) throw new Error('It needs a word')
    return (cell: Cell): boolean => iconv.decode(cell.value, 'shift_jis').includes(word)
  },
})
