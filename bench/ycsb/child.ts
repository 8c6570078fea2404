// One store's turn, in a process of its own. It prints its figures as JSON.
import { STORES } from './stores.js'
import { recordsUpTo, runWorkloads } from './workloads.js'

const [name = '', workload = ''] = process.argv.slice(2)
const { directory, records, seconds } = JSON.parse(workload)
const loading = await STORES[name]!(directory)
await loading.load(recordsUpTo(records)).finally(() => loading.close())
const store = await STORES[name]!(directory)
console.log(JSON.stringify(await runWorkloads(store, records, seconds).finally(() => store.close())))
