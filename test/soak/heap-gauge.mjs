// Imported as heap-gauge.mjs?file=PATH. It keeps in that file the fewest bytes that objects and buffers took lately.
// It forces no collection, which would hide the peaks that the soak also watches.
import { writeFileSync } from 'node:fs'

const READINGS_KEPT = 20
const file = new URL(import.meta.url).searchParams.get('file')
const readings = []

setInterval(() => {
  const { heapUsed, external } = process.memoryUsage()
  if (readings.push(heapUsed + external) > READINGS_KEPT) readings.shift()
  writeFileSync(file, String(Math.min(...readings)))
}, 500).unref()
