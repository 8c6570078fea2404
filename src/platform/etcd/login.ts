import { Etcd3, type IOptions } from 'etcd3'
import { messageOf } from '../../base/errors.js'

/** The `etcd3` package drops a token that has expired, and offers no call to drop one for another reason. */
interface TokenHolder {
  readonly pool: { readonly authenticator: { invalidateMetadata(): void } }
}

/** The client for one endpoint, which follows an operator's changes to etcd's users. */
export class EtcdLogin {
  readonly #options: IOptions
  readonly #named: Etcd3
  /** Used while etcd has authentication switched off, when it refuses every login. */
  #anonymous: Etcd3 | undefined
  #current: Etcd3
  #closed = false

  constructor(options: IOptions) {
    this.#options = options
    this.#named = new Etcd3(options)
    this.#current = this.#named
  }

  /** Runs `call` once more if etcd turned it away for its login, since etcd has then applied nothing. */
  async use<T>(call: (client: Etcd3) => Promise<T>): Promise<T> {
    try {
      return await call(this.#current)
    } catch (error) {
      if (this.#closed || !this.#options.auth || !this.#adaptTo(messageOf(error))) throw error
      return call(this.#current)
    }
  }

  close(): void {
    this.#closed = true
    this.#named.close()
    this.#anonymous?.close()
  }

  #adaptTo(refusal: string): boolean {
    if (refusal.includes('authentication is not enabled')) {
      this.#anonymous ??= new Etcd3({ ...this.#options, auth: undefined })
      this.#current = this.#anonymous
      return true
    }
    if (!/revision (of|in) (auth store|header) is old|user name is empty/.test(refusal)) return false
    const { pool } = this.#named as unknown as TokenHolder
    pool.authenticator.invalidateMetadata()
    this.#current = this.#named
    return true
  }
}
