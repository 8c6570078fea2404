import { describe, onTestFinished } from 'vitest'
import { noServices, useCluster } from '../cluster/support.js'
import { apiSuite } from './api.suite.js'

const SYSTEM_NAMESPACES = ['', 'accumulo']

describe.skipIf(noServices)('in a cluster', () => {
  const world = useCluster({ tservers: 2 })

  // The tests share the cluster, and each leaves it as it found it.
  apiSuite(async (settings = {}) => {
    const { cluster, db: admin } = world()
    const db = await cluster.connect({ timeoutMs: 120_000 })
    onTestFinished(async () => {
      await db.close().catch(() => undefined)
      const tables = (await admin.tables.list()).filter(({ name }) => !name.startsWith('accumulo.'))
      await Promise.all(tables.map(({ name }) => admin.tables.delete(name, { purge: true })))
      for (const { name } of await admin.namespaces.list())
        if (!SYSTEM_NAMESPACES.includes(name)) await admin.namespaces.delete(name)
      const changed = Object.keys((await admin.settings.layers()).system)
      if (changed.length > 0) await admin.settings.remove(changed)
      await admin.users.setAuthorizations('root', [])
    })
    if (Object.keys(settings).length > 0) await admin.settings.set(settings)
    return db
  })
})
