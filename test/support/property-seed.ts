// Runs before each test file, so that every fast-check property is the same in every run.
import fc from 'fast-check'

const asked = process.env.MORAINE_PROPERTY_SEED
if (asked && !/^-?\d{1,10}$/.test(asked))
  throw new Error(`MORAINE_PROPERTY_SEED must be a whole number, not "${asked}"`)

fc.configureGlobal({ seed: asked ? Number(asked) : 1 })
