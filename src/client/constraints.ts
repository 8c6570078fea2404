import { checkMethods, promised } from '../base/call-checks.js'
import { MoraineError } from '../base/errors.js'
import * as is from '../base/value-checks.js'
import { CONSTRAINT_PREFIX, type ConstraintSetting, constraintsOf } from '../config/constraint-properties.js'
import { fullConstraintName } from '../plugins/builtin-constraints.js'
import { addConstraint } from '../protocol/operations.js'
import type { CallOptions, Connection } from './connection.js'
import { runOperation } from './run-operation.js'
import { oneTarget, Settings, type SettingsOptions, TARGET } from './settings.js'

export type ConstraintOptions = ({ readonly table: string } | { readonly namespace: string }) & CallOptions

/** Rules that every mutation of a table must meet. One that does not is rejected alone, and a `WriteError` lists it. */
export class Constraints {
  readonly #connection: Connection
  readonly #settings: Settings

  /** @internal */
  constructor(connection: Connection) {
    this.#connection = connection
    this.#settings = new Settings(connection)
  }

  /** By number, with those that are inherited. */
  async list(options: ConstraintOptions): Promise<ConstraintSetting[]> {
    return constraintsOf(await this.#settings.get(options))
  }

  /** Gives its number, the lowest that was free. A class that is missing, or already there, is refused. */
  async add(className: string, options: ConstraintOptions): Promise<number> {
    const { signal, ...target } = options
    await runOperation(this.#connection, addConstraint, { target, className }, { signal })
    const added = (await this.list(options)).find((each) => each.className === fullConstraintName(className))
    if (added) return added.number
    throw new MoraineError('NOT_FOUND', `The constraint ${className} was added, but has been removed again`)
  }

  async remove(number: number, options: ConstraintOptions): Promise<void> {
    const name = CONSTRAINT_PREFIX + number
    const level = (options as SettingsOptions).table === undefined ? 'namespace' : 'table'
    if (!Object.hasOwn((await this.#settings.layers(options))[level], name))
      throw new MoraineError('NOT_FOUND', `The ${level} has no constraint ${number} of its own`)
    await this.#settings.remove([name], options)
  }
}

const options = is.all(is.shape(TARGET), oneTarget)

checkMethods('constraints', Constraints.prototype, {
  list: promised({ options }),
  add: promised({ className: is.text, options }),
  remove: promised({ number: is.count, options }),
})
