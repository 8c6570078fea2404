import { defineConstraint } from 'moraine/plugin'

export default defineConstraint({
  check: (cells) =>
    cells.some(({ value }) => value.length === 0) ? [{ code: 1, description: 'A value is empty' }] : [],
})
