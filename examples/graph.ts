// A graph as entity -> edge type -> other entity. Writers add to an edge's weight without reading it.
import { iterators, Mutation, open, Range } from 'moraine'

const sales = [
  ['ada', 'boots', 3],
  ['ben', 'boots', 1],
  ['ada', 'jacket', 2],
  ['ada', 'boots', 4],
] as const

const db = await open({ memory: true })
await db.tables.create('graph', { iterators: [iterators.sum({ columns: ['sold', 'sold_by'], type: 'STRING' })] })

const writer = db.writer('graph')
for (const [seller, product, units] of sales) {
  // Each edge is stored at both of its ends, so either direction is one row.
  await writer.add(new Mutation(seller).put('sold', product, `${units}`))
  await writer.add(new Mutation(product).put('sold_by', seller, `${units}`))
}
await writer.close()

async function edges(entity: string, type: string): Promise<string> {
  const cells = await db.scan('graph', { range: Range.exact(entity, type) }).toArray()
  return cells.map((edge) => `${edge.qualifier} ${edge.value}`).join(', ')
}

console.log('ada sold:', await edges('ada', 'sold'))
console.log('boots were sold by:', await edges('boots', 'sold_by'))
await db.close()
