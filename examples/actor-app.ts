// An application built from actors: it creates a table, writes readings to it, and adds them up.
import { type Database, Mutation, open } from 'moraine'
import {
  operationMachine,
  operations,
  type ScannerPage,
  scannerMachine,
  type WriterNotice,
  writerMachine,
} from 'moraine/actors'
import { assign, createActor, sendTo, setup, toPromise } from 'xstate'

const readings = [3, 5, 8].map((millimetres, day) => new Mutation(`day ${day}`).put('rain', 'mm', String(millimetres)))

const report = setup({
  types: {
    input: {} as { db: Database },
    context: {} as { db: Database; total: number },
    events: {} as WriterNotice | ScannerPage,
  },
  actors: { operationMachine, writerMachine, scannerMachine },
}).createMachine({
  context: ({ input }) => ({ db: input.db, total: 0 }),
  initial: 'creating',
  states: {
    creating: {
      invoke: {
        src: 'operationMachine',
        input: ({ context }) => ({ db: context.db, operation: operations.create('weather') }),
        onDone: [{ guard: ({ event }) => !event.output.error, target: 'writing' }, 'failed'],
      },
    },
    writing: {
      invoke: {
        id: 'writer',
        src: 'writerMachine',
        input: ({ context, self }) => ({ db: context.db, table: 'weather', listener: self }),
        onDone: [{ guard: ({ event }) => !event.output.error, target: 'reading' }, 'failed'],
      },
      entry: [sendTo('writer', { type: 'write', mutations: readings }), sendTo('writer', { type: 'close' })],
      on: {
        written: { actions: ({ event }) => console.log(`${event.written} readings are durable`) },
        refused: 'failed',
      },
    },
    reading: {
      invoke: {
        id: 'scanner',
        src: 'scannerMachine',
        input: ({ context, self }) => ({ db: context.db, table: 'weather', listener: self }),
        onDone: [{ guard: ({ event }) => !event.output.error, target: 'done' }, 'failed'],
      },
      on: {
        page: {
          actions: [
            assign({
              total: ({ context, event }) => event.cells.reduce((sum, cell) => sum + Number(cell.value), context.total),
            }),
            sendTo('scanner', { type: 'pageTaken' }),
          ],
        },
      },
    },
    done: { type: 'final', entry: ({ context }) => console.log(`${context.total} mm of rain in all`) },
    failed: { type: 'final', entry: ({ event }) => console.error('The report failed', event) },
  },
})

const db = await open({ memory: true })
await toPromise(createActor(report, { input: { db } }).start())
await db.close()
