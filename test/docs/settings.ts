// What the samples of each page take for granted, and what they must achieve. They run as written, in page order.
// The package's exports and a store `db` are global. `declared` holds the constants that the samples made.

interface Setting {
  readonly before?: string
  readonly after?: string
  readonly prints: readonly string[]
  readonly needsServices?: boolean
}

const PEOPLE = "await db.tables.create('people')"
const printCells = (table: string, db = 'db') =>
  `for await (const cell of ${db}.scan('${table}')) console.log(\`\${cell}\`)`

export const SETTINGS: Record<string, Setting> = {
  'README.md': { prints: ['890435 name:first [hr]\tJohn'] },
  'docs/applications.md': { after: 'console.log(declared.seenByZenith)', prints: ['{ rows: 0, cells: 0 }'] },
  'docs/bulk.md': {
    before: `globalThis.db = await open({ dir: 'data' }); ${PEOPLE}; await db.users.setAuthorizations('root', ['hr'])`,
    after: printCells('people'),
    prints: ['a name:first []\tAda', 'b name:first [hr]\tBen'],
  },
  'docs/changes.md': { prints: ['ada city: London', 'ada city: deleted', 'had ada', 'then ben'] },
  'docs/client.md': {
    before: `await db.tables.create('rooms'); ${PEOPLE}`,
    after: `
      console.log(declared.status, declared.first.rows.length)
      console.log([declared.any.value, declared.named.value, declared.outcome.status].join())`,
    prints: ['890435 name:first []\tJohn', 'accepted 0', 'old,new,accepted'],
  },
  'docs/configuration.md': { before: PEOPLE, after: 'console.log(declared.warnings)', prints: ['[]'] },
  'docs/iterators.md': {
    after:
      "console.log((await db.iterators.list({ table: 'counts', scopes: ['scan'] })).map(({ name }) => name).sort().join())",
    prints: ['ageoff,sum,vers'],
  },
  'docs/observability.md': {
    before: "await db.tables.create('carts')",
    after: 'console.log(typeof declared.sampler)',
    prints: ['function'],
  },
  'docs/quotas.md': {
    before: "await db.users.create('ann', 'a password'); await db.namespaces.create('sales')",
    after: "console.log((await db.settings.get({ user: 'ann' }))['quota.bytes.rate'])",
    prints: ['10M'],
  },
  'docs/operations.md': {
    needsServices: true,
    before: `
      const { MiniCluster } = await import('moraine/mini')
      const running = await MiniCluster.start({ dir: 'running', tservers: 1, password: 'secret' })
      await (await import('node:fs/promises')).copyFile(running.configFile, 'client.conf')
      Object.assign(globalThis, { dir: 'cluster', user: 'root', password: 'secret' })`,
    after:
      'console.log(declared.cluster.names.at(-1), declared.db.user); await declared.db.close(); await running.kill()',
    prints: ['standby root'],
  },
  'docs/plugins.md': {
    after: `
      const writer = declared.db.writer('words')
      for (const word of ['long', 'x']) await writer.add(new Mutation('r').put('f', 'q', word))
      await writer.close()
      ${printCells('words', 'declared.db')}
      await declared.db.close()
      console.log(declared.cells.map(({ value }) => value).join())`,
    prints: ['r f:q []\tlong', 'long'],
  },
  'docs/security.md': {
    before: `${PEOPLE}; globalThis.password = 'secret'`,
    after: "console.log(declared.ann.user, await declared.ann.scan('people', { authorizations: ['hr'] }).toArray())",
    prints: ['ann []'],
  },
  'docs/table-design.md': {
    after: 'console.log(declared.sensor, declared.time instanceof Date)',
    prints: ['sensor7 true'],
  },
  'docs/views.md': {
    after: 'console.log(JSON.stringify(declared.latest))',
    prints: ['{"sensor":"s7","at":"2030-01-31T00:00:00.000Z","celsius":-4.5}'],
  },
  'docs/snapshots.md': {
    before: "await db.tables.create('orders'); await db.write('orders', new Mutation('a').put('f', 'q', 'v'))",
    after: "console.log((await db.count('orders')).rows, (await db.count('orders_old')).rows)",
    prints: ['1 1'],
  },
  'docs/tables.md': {
    before: "await db.tables.create('counts'); await db.namespaces.create('sales')",
    after:
      "console.log((await db.iterators.list({ table: 'counts', scopes: ['scan'] })).map(({ name }) => name).join())",
    prints: ['vers'],
  },
}
