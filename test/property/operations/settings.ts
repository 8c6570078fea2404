import fc from 'fast-check'
import { AUTHORIZATIONS } from '../model/rows.js'
import { Setting } from '../model/setting.js'
import { Violation } from '../world/world.js'
import { attempt, conclude, operation } from './operation.js'
import { scanRows } from './scan.js'

export const setAuthorizations = operation({
  name: 'setAuthorizations',
  weight: 3,
  arguments: fc.record({ held: fc.subarray([...AUTHORIZATIONS]) }),
  async run(context, { held }) {
    const interval = context.history.begin()
    context.authorizations.change(held, interval)
    await conclude(context, interval, context.db.users.setAuthorizations('root', held), [])
    // A server that was not told would catch up within a lease, so only a prompt read can find it out.
    await scanRows(context, { table: 't' })
  },
})

export const setProperty = operation({
  name: 'setProperty',
  weight: 2,
  arguments: fc.constantFrom(
    ['table.file.max', '2'],
    ['table.file.max', '9'],
    ['table.bloom.enabled', 'true'],
    ['table.bloom.enabled', 'false'],
    ['table.file.compress.type', 'gz'],
    ['table.file.compress.type', 'snappy'],
    ['table.scan.max.memory', '60'],
  ),
  async run(context, [name, value]) {
    const { db, history, properties } = context
    const setting = properties.get(name) ?? new Setting<string | undefined>(undefined)
    properties.set(name, setting)
    const interval = history.begin()
    setting.change(value, interval)
    await conclude(context, interval, db.settings.set({ [name]: value }), [])
    const start = history.tick()
    const readBack = db.settings.layers().then(({ system }) => {
      if (!setting.since(start).includes(system[name])) throw new Violation('settings', `${name} is ${system[name]}`)
    })
    await attempt(readBack, [])
  },
})
