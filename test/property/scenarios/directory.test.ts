import { expect, test } from 'vitest'
import { describeTable, listTables } from '../../../src/protocol/directory-calls.js'
import { RpcClient } from '../../../src/protocol/rpc.js'
import { DIRECTORY_SUBJECT } from '../../../src/protocol/subjects.js'
import { serverCredentials } from '../../../src/security/credentials.js'
import { scenario } from './stage.js'

test('a master that stands by tells a server of a table that has just been created', () =>
  scenario(
    async ({ cluster, db, world }) => {
      const bus = world.network.busOf(cluster.client().process)
      const rpc = new RpcClient(bus, serverCredentials(cluster.secret))
      // Any member may answer, so the question is put many times.
      for (let at = 0; at < 10; at++) {
        await db.tables.create(`described${at}`)
        const described = await rpc.call(DIRECTORY_SUBJECT, describeTable, { name: `described${at}` })
        expect(described).toMatchObject({ online: true })
        await db.tables.create(`listed${at}`)
        const listed = await rpc.call(DIRECTORY_SUBJECT, listTables, {})
        expect(listed.map(({ name }) => name)).toContain(`listed${at}`)
      }
    },
    { masters: 2, tabletServers: 1, collectors: 0 },
  ))
