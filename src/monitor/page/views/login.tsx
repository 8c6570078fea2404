import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { Notice } from '../parts.js'
import { request } from '../polling.js'

const REFUSALS: Readonly<Record<number, string>> = {
  401: 'The user or the password is wrong.',
  403: 'This user does not have the System.SYSTEM permission.',
}

/** Gives the reason if it fails. */
export async function changeSession(path: 'login' | 'logout', body: object): Promise<string | undefined> {
  const headers = { 'content-type': 'application/json' }
  const { error, httpStatus = 0 } = await request(path, { method: 'POST', headers, body: JSON.stringify(body) })
  if (!error) location.reload()
  return REFUSALS[httpStatus] ?? error
}

export function LoginView(): VNode {
  const [error, setError] = useState<string>()
  return (
    <form
      class="card login"
      onSubmit={(event) => {
        event.preventDefault()
        void changeSession('login', Object.fromEntries(new FormData(event.currentTarget))).then(setError)
      }}
    >
      <h1>Moraine monitor</h1>
      <p class="quiet">Log in as a user with the System.SYSTEM permission.</p>
      <label>
        User <input name="user" autocomplete="username" required />
      </label>
      <label>
        Password <input name="password" type="password" autocomplete="current-password" required />
      </label>
      {error && <Notice>{error}</Notice>}
      <button type="submit">Log in</button>
    </form>
  )
}
