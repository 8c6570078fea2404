// Asking for passwords, and changing who the shell acts as.
import { invalidArgument, MoraineError } from '../base/errors.js'
import { safeLine } from '../base/terminal-text.js'
import { ROOT_USER } from '../metadata/catalog.js'
import { SYSTEM_PERMISSIONS } from '../metadata/users.js'
import { systemRandom } from '../platform/system.js'
import { randomSecret } from '../security/secret.js'
import type { Session } from './command.js'
import type { Console } from './console.js'

export async function askPassword(console: Console, prompt: string): Promise<string> {
  const answer = await console.readLine({ prompt: safeLine(prompt), hidden: true })
  if (!answer) throw new MoraineError('ABORTED', 'The input ended before a password was given')
  return answer.toString()
}

export async function askNewPassword({ console }: Session, user: string): Promise<string> {
  const password = await askPassword(console, `Enter new password for '${user}': `)
  if (password === (await askPassword(console, `Please confirm new password for '${user}': `))) return password
  throw invalidArgument('Passwords do not match')
}

/** Whoever can open an embedded store's folder is its root already. */
function isOwner({ hostsStore, home }: Session, user: string): boolean {
  return hostsStore && user === ROOT_USER && home.user === ROOT_USER
}

export async function knowsPassword(session: Session, user: string, signal?: AbortSignal): Promise<boolean> {
  const password = await askPassword(session.console, `Enter current password for '${user}': `)
  const valid = await session.db.users.authenticate(user, password, { signal })
  return valid || (password === '' && isOwner(session, user))
}

/** The shell stays as it was if the login fails. */
export async function switchUser(session: Session, user: string, given: string, signal?: AbortSignal): Promise<void> {
  const { home, db: before } = session
  let password = given
  if (session.fake && !(await home.users.list({ signal })).includes(user)) {
    password ||= randomSecret(systemRandom)
    await home.users.create(user, password, { signal })
    for (const system of SYSTEM_PERMISSIONS) if (system !== 'GRANT') await home.users.grant(user, { system })
  }
  session.db = password === '' && isOwner(session, user) ? home : await home.login(user, password, { signal })
  if (before !== home) await before.close()
}

/** Asks until the answer is right. False if the input ends, or the user can no longer log in. */
export async function unlock(session: Session): Promise<boolean> {
  const { console, db } = session
  if (isOwner(session, db.user)) return true
  console.writeError('Shell has been idle for too long. Please re-authenticate.\n')
  try {
    while (!(await knowsPassword(session, db.user))) console.writeError('Invalid password.\n')
    return true
  } catch (error) {
    if (!(error instanceof MoraineError)) throw error
    console.writeError(`ERROR: ${safeLine(error.message)}\n`)
    return false
  }
}
