import { checkMethods, promised } from '../base/call-checks.js'
import type { Properties } from '../base/codec.js'
import * as is from '../base/value-checks.js'
import { propertyWarnings } from '../config/check-property.js'
import { getProperties } from '../protocol/directory-calls.js'
import { changeProperties } from '../protocol/operations.js'
import type { CallOptions, Connection } from './connection.js'
import { CALL } from './option-checks.js'
import { runOperation } from './run-operation.js'

/** With no `table`, `namespace` or `user`, the whole system. */
export interface SettingsOptions extends CallOptions {
  readonly table?: string | undefined
  readonly namespace?: string | undefined
  /** A user has quotas, and no other properties. */
  readonly user?: string | undefined
}

export interface PropertyLayers {
  readonly default: Properties
  readonly site: Properties
  readonly system: Properties
  readonly namespace: Properties
  readonly table: Properties
  /** Only when a user was asked for. */
  readonly user?: Properties | undefined
}

/** Properties. Each level overrides the one before: default, site, system, namespace, table. */
export class Settings {
  readonly #connection: Connection

  /** @internal */
  constructor(connection: Connection) {
    this.#connection = connection
  }

  /** The values in effect. */
  async get(options: SettingsOptions = {}): Promise<Properties> {
    const { default: fallback, site, system, namespace, table, user } = await this.layers(options)
    return { ...fallback, ...site, ...system, ...namespace, ...table, ...user }
  }

  /** What each level sets. */
  layers({ signal, ...target }: SettingsOptions = {}): Promise<PropertyLayers> {
    return this.#connection.askDirectory(getProperties, target, { signal })
  }

  /** All take effect together, on every server, before the call resolves. The warnings name those that do not apply. */
  async set(properties: Properties, options: SettingsOptions = {}): Promise<{ warnings: string[] }> {
    await this.#change(properties, [], options)
    return { warnings: propertyWarnings(properties) }
  }

  remove(names: readonly string[], options: SettingsOptions = {}): Promise<void> {
    return this.#change({}, names, options)
  }

  async #change(set: Properties, remove: readonly string[], options: SettingsOptions): Promise<void> {
    const { signal, ...target } = options
    await runOperation(this.#connection, changeProperties, { target, set, remove }, { signal })
  }
}

export const TARGET: is.Fields<Omit<SettingsOptions, 'user'>> = { table: is.text, namespace: is.text, ...CALL }

export const oneTarget: is.Check = is.rule<SettingsOptions>(
  'must name either a table or a namespace',
  ({ table, namespace }) => (table === undefined) !== (namespace === undefined),
)

const options = is.options<SettingsOptions>({ ...TARGET, user: is.text })

checkMethods('settings', Settings.prototype, {
  get: promised({ options }),
  layers: promised({ options }),
  set: promised({ properties: is.properties, options }),
  remove: promised({ names: is.listOf(is.text), options }),
})
