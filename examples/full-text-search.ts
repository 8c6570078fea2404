// A sharded index as shard -> term -> document. Each server intersects the terms, and sends back only the matches.
import { iterators, Mutation, open } from 'moraine'

const documents = [
  'Ice carries rock down the valley',
  'The valley was carved by ice',
  'A river runs down the valley',
  'Rock and ice form a ridge',
]
const shards = ['shard0', 'shard1', 'shard2']

const db = await open({ memory: true })
await db.tables.create('search', { splits: shards.slice(0, -1) })

const writer = db.writer('search')
for (const [id, text] of documents.entries()) {
  // All of a document is in one row, so it is indexed at once or not at all.
  const mutation = new Mutation(shards[id % shards.length]!)
  for (const term of new Set(text.toLowerCase().split(/\W+/))) mutation.put(term, `${id}`, '')
  await writer.add(mutation)
}
await writer.close()

async function search(terms: string[], without: string[] = []): Promise<string> {
  const hits = await db.scan('search', { iterators: [iterators.intersect({ terms, without })] }).toArray()
  return hits.map((hit) => documents[Number(hit.qualifier.toString())]).join(' | ')
}

console.log('ice valley:', await search(['ice', 'valley']))
console.log('valley -ice:', await search(['valley'], ['ice']))
await db.close()
