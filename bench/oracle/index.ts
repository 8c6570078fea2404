// npm run oracle: compares Moraine with Apache Accumulo. docs/compatibility.md says what is compared.
import { writeFile } from 'node:fs/promises'
import { parseArgs } from 'node:util'
import { missingJavaTool } from '../accumulo/java.js'
import { startAccumulo } from './accumulo.js'
import { digestsBySeed, RECORD } from './recorded.js'
import { CHECKS, runChecks } from './run.js'

const { values } = parseArgs({
  options: {
    seeds: { type: 'string', default: '12' },
    from: { type: 'string', default: '1' },
    record: { type: 'boolean', default: false },
    only: { type: 'string', default: Object.keys(CHECKS).join() },
  },
})
const checks = values.only.split(',')
const isValid =
  /^[1-9]\d*$/.test(values.seeds) && /^\d+$/.test(values.from) && checks.every((check) => Object.hasOwn(CHECKS, check))
const obstacle = isValid
  ? missingJavaTool()
  : `Usage: npm run oracle -- [--seeds COUNT] [--from SEED] [--only ${Object.keys(CHECKS).join()}] [--record]`
if (obstacle) {
  console.error(obstacle)
  process.exit(2)
}

const seeds = Array.from({ length: Number(values.seeds) }, (_, at) => Number(values.from) + at)
const accumulo = startAccumulo()
try {
  if (values.record) await writeFile(RECORD, `${JSON.stringify(await digestsBySeed(accumulo.system), null, 2)}\n`)
  else if ((await runChecks(accumulo.system, { checks, seeds })) > 0) process.exitCode = 1
} finally {
  await accumulo.stop()
}
