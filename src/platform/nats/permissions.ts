// The part of a NATS server's configuration that names its users, and confines the clients among them.
import { hashSync } from 'bcryptjs'
import { INBOX_PREFIX_DEFAULT, requestSubject } from './wire-subjects.js'

export interface NatsIdentity {
  readonly user: string
  readonly password: string
}

/** The least. The passwords are 256 random bits, so a slower hash would only slow each connect. */
const BCRYPT_COST = 4

export function inboxPrefixOf(client: string): string {
  return `${INBOX_PREFIX_DEFAULT}_${client}`
}

export function natsUsersConfig(instance: string, server: NatsIdentity, clients: readonly NatsIdentity[]): string {
  const login = ({ user, password }: NatsIdentity): object => ({ user, password: hashSync(password, BCRYPT_COST) })
  const confined = (client: NatsIdentity): object => {
    const inbox = inboxPrefixOf(client.user)
    const permissions = {
      publish: { allow: [requestSubject(instance, inbox, 'public.>')] },
      subscribe: { allow: [`${inbox}.>`] },
    }
    return { ...login(client), permissions }
  }
  const users = [login(server), ...clients.map(confined)].map((user) => `    ${JSON.stringify(user)}\n`)
  return `authorization {\n  users: [\n${users.join('')}  ]\n}\n`
}
