import { checkMethods, promised } from '../base/call-checks.js'
import type { Properties } from '../base/codec.js'
import * as is from '../base/value-checks.js'
import { listNamespaces } from '../protocol/directory-calls.js'
import * as operations from '../protocol/operations.js'
import type { CallOptions, Connection } from './connection.js'
import { CALL, callOptions } from './option-checks.js'
import { runOperation } from './run-operation.js'
import { Settings } from './settings.js'

export interface NamespaceInfo {
  readonly id: string
  readonly name: string
}

export interface CreateNamespaceOptions extends CallOptions {
  /** A namespace whose own properties the new one starts with. */
  readonly copySettingsFrom?: string | undefined
  readonly properties?: Properties | undefined
}

/** The table `a.b` is in the namespace `a`. The default namespace has the empty name. */
export class Namespaces {
  readonly #connection: Connection

  /** @internal */
  constructor(connection: Connection) {
    this.#connection = connection
  }

  /** Sorted by name. */
  async list(options?: CallOptions): Promise<NamespaceInfo[]> {
    const namespaces = await this.#connection.askDirectory(listNamespaces, {}, options)
    return namespaces.toSorted((a, b) => (a.name < b.name ? -1 : 1))
  }

  async exists(namespace: string, options?: CallOptions): Promise<boolean> {
    return (await this.list(options)).some(({ name }) => name === namespace)
  }

  async create(namespace: string, options: CreateNamespaceOptions = {}): Promise<void> {
    const { copySettingsFrom: model, signal } = options
    const settings = new Settings(this.#connection)
    const copied = model === undefined ? {} : (await settings.layers({ namespace: model, signal })).namespace
    const properties = { ...copied, ...options.properties }
    await runOperation(this.#connection, operations.createNamespace, { namespace, properties }, { signal })
  }

  rename(namespace: string, newName: string, options?: CallOptions): Promise<void> {
    return runOperation(this.#connection, operations.renameNamespace, { namespace, newName }, options)
  }

  /** It must have no tables. */
  delete(namespace: string, options?: CallOptions): Promise<void> {
    return runOperation(this.#connection, operations.deleteNamespace, { namespace }, options)
  }
}

const namespace = is.text

checkMethods('namespaces', Namespaces.prototype, {
  list: promised({ options: callOptions }),
  exists: promised({ namespace, options: callOptions }),
  create: promised({
    namespace,
    options: is.options<CreateNamespaceOptions>({ copySettingsFrom: namespace, properties: is.properties, ...CALL }),
  }),
  rename: promised({ namespace, newName: is.text, options: callOptions }),
  delete: promised({ namespace, options: callOptions }),
})
