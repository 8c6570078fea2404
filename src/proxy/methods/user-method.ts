import type { Database } from '../../client/database.js'
import type { Handlers } from '../dispatcher.js'
import type { Session, Sessions } from '../sessions.js'

/** Methods whose first argument is a login. Each runs on that user's own connection. */
export type UserMethods = Readonly<Record<string, (db: Database, args: never, session: Session) => unknown>>

export function asLoggedIn(sessions: Sessions, methods: UserMethods): Handlers {
  return Object.fromEntries(
    Object.entries(methods).map(([name, method]) => [
      name,
      (args: { readonly login?: Buffer }) => sessions.use(args.login, (each) => method(each.db, args as never, each)),
    ]),
  )
}
