// Keeps an index of people by city from the table's change feed. It may be killed at any moment.
//
// The index, the city that each person is filed under, and the feed's cursor all lie in one row. One mutation changes them
// together or not at all, so no change is lost and none is applied twice. To spread a large index over many rows, run one of
// these for each range of the table, with a row of its own.
import { type Database, Mutation, open, Range } from 'moraine'

const INDEX_ROW = 'cities'

export async function keepIndex(db: Database, options: { follow?: boolean; signal?: AbortSignal } = {}): Promise<void> {
  await db.tables.create('index', { ifNotExists: true })
  const stored = await db.get('index', INDEX_ROW, 'feed', 'cursor')
  const columns = [{ family: 'info', qualifier: 'city' }]
  for await (const change of db.changes('people', { from: stored?.value.toString() ?? 'start', columns, ...options })) {
    if (change.kind !== 'mutation') throw new Error(`The index must be built anew after ${change.kind}`)
    const { row: person, cells, cursor } = change
    const city = cells.at(-1)!
    const earlier = await db.get('index', INDEX_ROW, 'city of', person)
    const update = new Mutation(INDEX_ROW).put('feed', 'cursor', cursor)
    const hasMoved = earlier && (city.deleted || !earlier.value.equals(city.value))
    if (hasMoved) update.delete(`in ${earlier.value}`, person)
    if (city.deleted) update.delete('city of', person)
    else update.put(`in ${city.value}`, person, '').put('city of', person, city.value)
    await db.write('index', update)
  }
}

export async function peopleIn(db: Database, city: string): Promise<string[]> {
  const hits = await db.scan('index', { range: Range.exact(INDEX_ROW, `in ${city}`) }).toArray()
  return hits.map(({ qualifier }) => qualifier.toString())
}

if (process.argv[1]?.includes('index-from-changes')) {
  const db = await open({ memory: true })
  await db.tables.create('people', { properties: { 'table.changes.retention': '1d' } })
  const livesIn = (person: string, city: string): Mutation => new Mutation(person).put('info', 'city', city)
  await db.write('people', [livesIn('ada', 'London'), livesIn('ben', 'Oslo')])
  await keepIndex(db, { follow: false })
  await db.write('people', livesIn('ben', 'London'))
  await keepIndex(db, { follow: false })
  console.log('In London:', (await peopleIn(db, 'London')).join(', '))
  await db.close()
}
