// A web service in which many tenants keep notes. Each cell carries its tenant's label, and each request gets a handle
// with that one authorization, so a mistake in a range below could not show one tenant another's notes.
//
//   POST /notes { "id", "tag", "text" }     GET /notes?cursor=…      GET /latest?n=3
//   DELETE /notes?id=…                      GET /tagged?tag=…        GET /counts
import { createServer, type IncomingMessage, type Server } from 'node:http'
import { json } from 'node:stream/consumers'
import { codecs, type Database, lexicoders, MoraineError, Visibility } from 'moraine'

const { string, date } = lexicoders
const NOTES = { key: { tenant: string, id: string }, columns: { tag: codecs.text, text: codecs.text, at: codecs.date } }
// Two indexes. A row needs a column, so each repeats the time.
const BY_TIME = { key: { tenant: string, at: date, id: string }, columns: { written: codecs.date } }
const BY_TAG = { key: { tenant: string, tag: string, id: string }, columns: { written: codecs.date } }
const PAGE_ROWS = 20

export interface ServiceOptions {
  /** The tenant of each API key. */
  readonly tenants: ReadonlyMap<string, string>
  readonly keepMs: number
}

export async function noteService(db: Database, { tenants, keepMs }: ServiceOptions): Promise<Server> {
  for (const table of ['notes', 'by_time', 'by_tag'])
    await db.tables.create(table, { ifNotExists: true, ttlMs: keepMs })
  await db.tables.create('usage', { ifNotExists: true })
  await db.users.addAuthorizations(db.user, [...tenants.values()])

  return createServer(async (request, response) => {
    const tenant = tenants.get(String(request.headers['x-api-key']))
    const [status, body] = tenant === undefined ? [401, {}] : await answer(db, tenant, request).catch(failure)
    response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body))
  })
}

type Answer = [status: number, body: unknown]

async function answer(db: Database, tenant: string, request: IncomingMessage): Promise<Answer> {
  const { pathname, searchParams: query } = new URL(request.url!, 'http://localhost')
  const own = db.withAuthorizations([tenant])
  const [notes, byTime, byTag] = [own.view('notes', NOTES), own.view('by_time', BY_TIME), own.view('by_tag', BY_TAG)]
  const label = { visibility: Visibility.quote(tenant) }
  const range = notes.range({ tenant })

  // No write spans two tables, so an entry of an index counts only while its note agrees with it.
  async function* notesOf(entries: AsyncIterable<{ id: string; written?: Date }>) {
    for await (const { id, written } of entries) {
      const note = await notes.get({ tenant, id })
      if (note && note.at?.getTime() === written?.getTime()) yield note
    }
  }

  switch (`${request.method} ${pathname}`) {
    case 'POST /notes': {
      const { id, tag, text } = Object(await json(request))
      const at = new Date()
      const note = notes.mutation({ tenant, id, tag, text, at }, label)
      await byTag.put({ tenant, tag, id, written: at }, label)
      await byTime.put({ tenant, at, id, written: at }, label)
      await own.write('notes', note)
      return [201, { posts: await own.increment('usage', tenant, 'posts', '', 1, label) }]
    }
    case 'DELETE /notes':
      await notes.delete({ tenant, id: query.get('id')! })
      return [200, {}]
    case 'GET /notes':
      return [200, await notes.page({ range, rowLimit: PAGE_ROWS, cursor: query.get('cursor') })]
    case 'GET /latest':
      return [
        200,
        await first(Number(query.get('n')), notesOf(byTime.scan({ range: byTime.range({ tenant }), reverse: true }))),
      ]
    case 'GET /tagged':
      return [
        200,
        await first(PAGE_ROWS, notesOf(byTag.scan({ range: byTag.range({ tenant, tag: query.get('tag')! }) }))),
      ]
    case 'GET /counts':
      return [200, { notes: (await notes.count({ range })).rows }]
    default:
      return [404, {}]
  }
}

async function first<Item>(wanted: number, items: AsyncIterable<Item>): Promise<Item[]> {
  const taken: Item[] = []
  for await (const item of items) if (taken.push(item) >= Math.min(wanted || 1, PAGE_ROWS)) break
  return taken
}

function failure(error: unknown): Answer {
  const isCallers = error instanceof SyntaxError || (error instanceof MoraineError && error.code === 'INVALID_ARGUMENT')
  if (!isCallers) console.error(error)
  return isCallers ? [400, { error: error.message }] : [500, {}]
}
