import { defineConstraint } from 'moraine/plugin'

export default defineConstraint({
  check: (cells) =>
    cells.some(({ family }) => family.length === 0) ? [{ code: 2, description: 'A family is empty' }] : [],
})
