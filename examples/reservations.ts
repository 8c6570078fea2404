// Reservations with a waiting list. Many clients can book at once, and each room still goes to exactly one.
import { ConditionalMutation, open } from 'moraine'

const db = await open({ memory: true })
await db.tables.create('reservations')
const writer = db.conditionalWriter('reservations')

/** Reads a room's queue, and replaces it unless somebody else has changed it meanwhile. Then it tries again. */
async function changeQueue(room: string, change: (queue: string[]) => string[]): Promise<string[]> {
  while (true) {
    const cell = await db.get('reservations', room, 'queue', '')
    const queue = change(cell ? JSON.parse(cell.value.toString()) : [])
    const mutation = new ConditionalMutation(room).put('queue', '', JSON.stringify(queue))
    if (cell) mutation.ifEquals('queue', '', cell.value)
    else mutation.ifAbsent('queue', '')
    const { status } = await writer.write(mutation)
    if (status === 'accepted') return queue
    if (status !== 'rejected') throw new Error(`The reservation was refused: ${status}`)
  }
}

async function reserve(room: string, guest: string): Promise<void> {
  const queue = await changeQueue(room, (before) => [...before, guest])
  console.log(queue.length === 1 ? `${guest} has ${room}` : `${guest} waits at place ${queue.length - 1}`)
}

await Promise.all(['sales', 'support', 'design'].map((team) => reserve('room 4', team)))

const [next] = await changeQueue('room 4', ([_cancelled, ...waiting]) => waiting)
console.log(`After a cancellation, ${next} has room 4`)
await db.close()
