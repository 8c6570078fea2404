import fc from 'fast-check'
import type { Database } from '../../../src/index.js'
import { Violation } from '../world/world.js'
import { anyRow, attempt, operation } from './operation.js'

const READ = { table: 't', permission: 'READ' } as const

const ENDINGS = {
  revoke: { code: 'PERMISSION_DENIED', run: (db: Database, user: string) => db.users.revoke(user, READ) },
  drop: { code: 'BAD_CREDENTIALS', run: (db: Database, user: string) => db.users.drop(user) },
  password: { code: 'BAD_CREDENTIALS', run: (db: Database, user: string) => db.users.changePassword(user, 'other') },
} as const

/** A new user logs in and reads, and then loses the right to. A step in doubt ends the story. */
export const loseAccess = operation({
  name: 'loseAccess',
  weight: 2,
  arguments: fc.record({ row: anyRow, ending: fc.constantFrom('revoke', 'drop', 'password') }),
  async run({ db, history, cluster }, { row, ending }) {
    const name = `user${history.tick()}`
    const tableId = (): string | undefined => cluster.world.ledger.tableId('t')
    const grantedOn = tableId()
    if (await attempt(db.users.create(name, 'first'), [])) return
    if (await attempt(db.users.grant(name, READ), ['TABLE_NOT_FOUND'])) return
    const login = db.login(name, 'first')
    if (await attempt(login, [])) return
    const user = await login
    const refusal = await attempt(user.get('t', row), ['TABLE_NOT_FOUND', 'PERMISSION_DENIED'])
    if (refusal?.code === 'PERMISSION_DENIED' && grantedOn !== undefined && tableId() === grantedOn)
      throw new Violation('access', `${name} was granted READ, and refused`)
    const { code, run } = ENDINGS[ending]
    if (!(await attempt(run(db, name), ['TABLE_NOT_FOUND']))) {
      // A server that was not told would catch up within a lease, so only a prompt read can find it out.
      const error = await attempt(user.get('t', row), ['TABLE_NOT_FOUND', code])
      if (!error) throw new Violation('access', `${name} still reads after: ${ending}`)
      if (error.code === code) cluster.world.probe('access ended')
    }
    await user.close()
  },
})
