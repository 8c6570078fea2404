import { join } from 'node:path'
import { ignore, Limiter } from '../base/async.js'
import type { Properties } from '../base/codec.js'
import { loadClientSettings, readClientFile } from '../config/client.js'
import { identityFileOf, NATS_USERS_FILE, writeIdentities } from '../config/identity-folder.js'
import { connectNats } from '../platform/nats/connect.js'
import type { NatsIdentity } from '../platform/nats/permissions.js'
import { systemClock } from '../platform/system.js'
import { sleep } from '../platform/time.js'
import type { Service } from './services.js'

const FOLDER = 'identities'
const FIRST_CLIENT = 'local'
const RELOAD_POLL_MS = 50
const RELOAD_POLLS_MAX = 200

/** For NATS's configuration, which is in a folder beside that of the identities. */
export const INCLUDE_IDENTITIES: string = `include "../${FOLDER}/${NATS_USERS_FILE}"`

/** A mini cluster's NATS users. Their passwords outlast a restart. */
export class MiniIdentities {
  readonly #folder: string
  readonly #instance: string
  readonly #turns = new Limiter(1)
  #shared: Properties = {}

  constructor(directory: string, instance: string) {
    this.#folder = join(directory, FOLDER)
    this.#instance = instance
  }

  /** Gives every client these settings besides its identity. Returns the servers' identity. */
  write(shared: Properties): Promise<NatsIdentity> {
    this.#shared = shared
    return this.#writeWith(FIRST_CLIENT)
  }

  firstClient(): Promise<Properties> {
    return readClientFile(identityFileOf(this.#folder, FIRST_CLIENT))
  }

  /** Gives the client's file, once NATS accepts it. */
  async add(name: string, nats: Service): Promise<string> {
    await this.#writeWith(name)
    nats.reload()
    const file = identityFileOf(this.#folder, name)
    const settings = await loadClientSettings(await readClientFile(file), {})
    for (let polls = 1; ; polls++) {
      await sleep(systemClock, RELOAD_POLL_MS)
      const connecting = connectNats(settings.nats)
      const connection = await (polls < RELOAD_POLLS_MAX ? connecting.catch(ignore) : connecting)
      if (connection) return connection.close().then(() => file)
    }
  }

  async #writeWith(client: string): Promise<NatsIdentity> {
    const request = { instance: this.#instance, clients: [client], shared: this.#shared, afresh: true }
    return (await this.#turns.run(() => writeIdentities(this.#folder, request))).server
  }
}
