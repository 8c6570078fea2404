import { MoraineError } from '../base/errors.js'
import { type Client, CONNECTION, type Connection } from '../client/connection.js'
import { Catalog } from '../metadata/catalog.js'
import { readCatalog } from '../protocol/backup-calls.js'
import { locateMaster } from '../protocol/directory-calls.js'
import type { Call, Message } from '../protocol/rpc.js'
import { publicSubject } from '../protocol/subjects.js'

export interface StoreView {
  readonly catalog: Catalog
  readonly volumes: readonly string[]
  /** The master's wall clock. */
  readonly now: number
}

/** What a backup or a restore asks of the master. Each call rides out a fail-over. */
export class MasterLink {
  readonly connection: Connection
  readonly #signal: AbortSignal | undefined
  #master: string | undefined

  constructor(client: Client, signal: AbortSignal | undefined) {
    this.connection = client[CONNECTION]
    this.#signal = signal
  }

  async view(): Promise<StoreView> {
    const { system, namespaces, tables, users, site, volumes, now } = (await this.exchange(readCatalog, {})).value
    const contents = {
      revision: 0,
      system,
      namespaces: new Map(namespaces.map((namespace) => [namespace.id, namespace])),
      tables: new Map(tables.map((table) => [table.id, table])),
      users: new Map(users.map((user) => [user.name, user])),
    }
    return { catalog: new Catalog(contents, site), volumes, now }
  }

  exchange<Request, Response>(
    call: Call<Request, Response>,
    request: Request,
    parts: readonly Buffer[] = [],
  ): Promise<Message<Response>> {
    const { router } = this.connection
    const attempt = async (signal: AbortSignal): Promise<Message<Response>> => {
      const master = this.#master ?? (await router.askDirectory(locateMaster, {}, signal)).member
      if (!master) throw new MoraineError('NOT_SERVING', 'No master is running')
      this.#master = master
      return router.rpc.exchange(publicSubject(master), call, request, { parts, signal }).catch((error: unknown) => {
        this.#master = undefined
        throw error
      })
    }
    return this.connection.persist(attempt, { signal: this.#signal })
  }
}
