// What the published types must allow and refuse. It is compiled beside consumer.ts, and never run.
import {
  type Cell,
  ConditionalMutation,
  codecs,
  type Database,
  lexicoders,
  MoraineError,
  Mutation,
  Range,
  WriteError,
} from 'moraine'
import { operationMachine, operations, scannerMachine, writerMachine } from 'moraine/actors'
import type { MiniCluster } from 'moraine/mini'
import type { Source } from 'moraine/plugin'
import { createActor, toPromise } from 'xstate'

declare const db: Database
declare const mini: MiniCluster
declare const source: Source
declare const error: unknown

mini.connect() satisfies Promise<Database>
source.read(Range.all()) satisfies AsyncIterable<Cell>
new ConditionalMutation('row') satisfies Mutation
new MoraineError('CLOSED', 'Closed') satisfies Error
if (error instanceof WriteError) error.written satisfies number
// @ts-expect-error Only a writer makes one.
new WriteError('CLOSED', 'Closed')
// @ts-expect-error It is internal.
new Mutation('row').packInto

const writer = createActor(writerMachine, { input: { db, table: 't' } })
writer.send({ type: 'write', mutations: [new Mutation('row')] })
writer.on('written', ({ written }) => written satisfies number)
writer.getSnapshot().context.pendingBytes satisfies number
toPromise(writer) satisfies Promise<{ written: number; error: WriteError | undefined }>
// @ts-expect-error It is the machine's own event.
writer.send({ type: 'roundEnded' })
// @ts-expect-error Its states are not promised.
writer.getSnapshot().value
// @ts-expect-error It is not a database.
createActor(scannerMachine, { input: { db: {}, table: 't' } })

const operation = createActor(operationMachine, { input: { db, operation: operations.flush('t') } })
operation.getSnapshot().context.status?.state satisfies 'running' | 'succeeded' | 'failed' | undefined

const key = lexicoders.tuple(lexicoders.string, lexicoders.date)
key.decode(key.encode(['s7', new Date()])) satisfies [string, Date]
key.range(['s7'], { start: new Date() }) satisfies Range
// @ts-expect-error The first part is text.
key.range([7])
// @ts-expect-error The next part is a date.
key.range(['s7'], { start: 'today' })

const view = db.withAuthorizations(['a']).view('t', {
  key: { tenant: lexicoders.string, id: lexicoders.long },
  columns: { tags: codecs.json<string[]>(), mm: { family: 'f', qualifier: 'q', codec: codecs.number } },
})
view.get({ tenant: 's7', id: 1 }) satisfies Promise<
  { tenant: string; id: bigint; tags?: string[]; mm?: number } | undefined
>
view.put({ tenant: 's7', id: 1n, mm: 3 })
// @ts-expect-error It is a number.
view.put({ tenant: 's7', id: 1n, mm: '3' })
// @ts-expect-error The key is incomplete.
view.get({ tenant: 's7' })
// @ts-expect-error A narrowed handle administers nothing.
db.withAuthorizations([]).tables
