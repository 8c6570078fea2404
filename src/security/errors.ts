import { type ErrorCode, MoraineError } from '../base/errors.js'

const NAME_SHOWN_MAX = 256

/** In the form that Accumulo prints, which scripts match. `place` is, for example, `table t`. */
export function securityError(code: ErrorCode, user: string, detail: string, place?: string): MoraineError {
  const who = user.slice(0, NAME_SHOWN_MAX)
  return new MoraineError(code, `Error ${code} for user ${who}${place ? ` on ${place}` : ''} - ${detail}`)
}

/** The same for a missing user and a wrong password. */
export function badCredentials(user: string): MoraineError {
  return securityError('BAD_CREDENTIALS', user, 'Username or Password is Invalid')
}
