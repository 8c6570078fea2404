// One contender's turn, in a process of its own. It prints its rates as JSON.
import { CONTENDERS } from './contenders.js'

const [name = '', workload = ''] = process.argv.slice(2)
console.log(JSON.stringify(await CONTENDERS[name]!(JSON.parse(workload))))
