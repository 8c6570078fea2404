import { checkMethods, overloaded, promised } from '../base/call-checks.js'
import * as is from '../base/value-checks.js'
import { ITERATOR_SCOPES, iteratorsOf } from '../config/iterator-properties.js'
import type { IteratorScope, IteratorSetting } from '../iterators/iterator.js'
import { attachIterator, removeIterator } from '../protocol/operations.js'
import type { Connection } from './connection.js'
import { iterator, iteratorOfAllScopes, listedIterators, scope } from './option-checks.js'
import { runOperation } from './run-operation.js'
import { oneTarget, Settings, type SettingsOptions, TARGET } from './settings.js'

/** Give either `table` or `namespace`. */
export interface IteratorOptions extends Omit<SettingsOptions, 'user'> {
  /** Default: all three. */
  readonly scopes?: readonly IteratorScope[] | undefined
}

export interface AttachedIterator extends IteratorSetting {
  readonly scope: IteratorScope
}

/** The iterators that are stored with a table or namespace. */
export class Iterators {
  readonly #connection: Connection

  /** @internal */
  constructor(connection: Connection) {
    this.#connection = connection
  }

  /** Those in effect, inherited ones too, by name and then scope. */
  async list({ scopes = ITERATOR_SCOPES, ...options }: IteratorOptions): Promise<AttachedIterator[]> {
    const properties = await new Settings(this.#connection).get(options)
    const attached = scopes
      .flatMap((scope) => iteratorsOf(properties, scope).map((setting) => ({ ...setting, scope })))
      .sort((a, b) => (a.name < b.name ? -1 : Number(a.name > b.name)))
    for (const each of attached) listedIterators.add(each)
    return attached
  }

  /** It is refused if one of the scopes has an iterator of the same name or priority. */
  attach(iterator: IteratorSetting, { scopes = ITERATOR_SCOPES, signal, ...target }: IteratorOptions): Promise<void> {
    return runOperation(this.#connection, attachIterator, { target, iterator, scopes }, { signal })
  }

  /** An inherited iterator stays. */
  remove(name: string, { scopes = ITERATOR_SCOPES, signal, ...target }: IteratorOptions): Promise<void> {
    return runOperation(this.#connection, removeIterator, { target, name, scopes }, { signal })
  }
}

const anyTarget = is.shape<IteratorOptions>({ ...TARGET, scopes: is.listOf(scope) })
const options = is.all(anyTarget, oneTarget)

checkMethods('iterators', Iterators.prototype, {
  list: promised({ options: anyTarget }),
  attach: overloaded(
    ([, given]) => Object(given).scopes === undefined,
    promised({ iterator: iteratorOfAllScopes, options }),
    promised({ iterator, options }),
  ),
  remove: promised({ name: is.text, options }),
})
