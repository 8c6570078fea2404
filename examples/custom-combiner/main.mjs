// Tags photos without reading them first: a combiner in ./plugins merges the tags on the server.
import { fileURLToPath } from 'node:url'
import { Mutation, open } from 'moraine'

const plugins = fileURLToPath(new URL('plugins', import.meta.url))
const db = await open({ memory: true, settings: { 'general.dynamic.classpaths': plugins } })
await db.tables.create('photos', {
  iterators: [{ name: 'tags', priority: 10, className: 'example.TagSet', options: { columns: 'tags' } }],
})

async function tag(photo, tags) {
  const writer = db.writer('photos')
  await writer.add(new Mutation(photo).put('tags', '', tags))
  await writer.close()
}

await tag('0001', 'ice,valley')
await db.tables.flush('photos')
await tag('0001', 'dawn,ice')
await tag('0002', 'rock')

for await (const cell of db.scan('photos')) console.log(`${cell.row}: ${cell.value}`)
await db.close()
