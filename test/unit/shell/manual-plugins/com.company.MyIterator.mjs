import { defineFilter } from 'moraine/plugin'

export default defineFilter({
  options: { myoptionname: 'the value to keep' },
  create:
    ({ myoptionname }) =>
    ({ value }) =>
      myoptionname === undefined || String(value) === myoptionname,
})
