// Finds people by any attribute, through one index table: value -> attribute -> row of the main table.
import { lexicoders, Mutation, open, Range } from 'moraine'

const people = [
  { id: 'u1', name: 'Ada', city: 'London', age: 36 },
  { id: 'u2', name: 'Ben', city: 'Oslo', age: 9 },
  { id: 'u3', name: 'Cleo', city: 'London', age: 101 },
]

const db = await open({ memory: true })
await db.tables.create('people')
await db.tables.create('index')

// No write spans two tables. With the records first, the index never points at nothing.
const records = db.writer('people')
for (const { id, name, city, age } of people) {
  await records.add(new Mutation(id).put('info', 'name', name).put('info', 'city', city).put('info', 'age', `${age}`))
}
await records.close()

const index = db.writer('index')
for (const { id, city, age } of people) {
  await index.add(new Mutation(city).put('city', id, ''))
  // As text, 101 would sort before 36.
  await index.add(new Mutation(lexicoders.integer.encode(age)).put('age', id, ''))
}
await index.close()

async function namesBy(attribute: string, range: Range): Promise<string> {
  const hits = await db.scan('index', { range, columns: [attribute] }).toArray()
  const rows = hits.map((hit) => Range.exact(hit.qualifier))
  const names = await db.scan('people', { range: rows, columns: [{ family: 'info', qualifier: 'name' }] }).toArray()
  return names.map((cell) => cell.value).join(', ')
}

const age = lexicoders.integer.encode
console.log('In London:', await namesBy('city', Range.exact('London')))
console.log('Aged 5 to 40:', await namesBy('age', Range.rows(age(5), age(40))))
await db.close()
