import type { Properties } from '../base/codec.js'
import { MoraineError } from '../base/errors.js'
import type { IteratorScope, IteratorSetting } from '../iterators/iterator.js'
import type { LocalityGroup } from '../storage/compaction.js'
import { type ConstraintSetting, constraintsOf } from './constraint-properties.js'
import { GROUP_PREFIX, groupsOf } from './group-properties.js'
import { iteratorsOf } from './iterator-properties.js'
import { PROPERTIES, type PropertyName, type PropertyValue } from './properties.js'

/** Settings as they apply at one level and one moment. It never changes, so what it has parsed is kept. */
export class Configuration {
  /** What is set, without the defaults. */
  readonly properties: Properties
  readonly #parsed = new Map<string, unknown>()

  /** Later layers override earlier ones. */
  constructor(...layers: readonly Properties[]) {
    this.properties = Object.assign({}, ...layers)
  }

  get<Name extends PropertyName>(name: Name): PropertyValue<Name> {
    // Hot paths ask for settings, and must not pay for a closure.
    return (this.#parsed.get(name) as PropertyValue<Name> | undefined) ?? this.#parse(name)
  }

  #parse<Name extends PropertyName>(name: Name): PropertyValue<Name> {
    return this.#remember(name, () => {
      const { type, fallback } = PROPERTIES[name]
      const text = this.properties[name] ?? fallback
      const value = type.parse(text)
      if (value === undefined)
        throw new MoraineError('MISCONFIGURED', `${name} must be ${type.expected}, not "${text}"`)
      return value as PropertyValue<Name>
    })
  }

  iterators(scope: IteratorScope): readonly IteratorSetting[] {
    return this.#remember(scope, () => iteratorsOf(this.properties, scope))
  }

  constraints(): readonly ConstraintSetting[] {
    return this.#remember('constraints', () => constraintsOf(this.properties))
  }

  groups(): readonly LocalityGroup[] {
    return this.#remember('groups', () =>
      groupsOf(this.get('table.groups.enabled'), (name) => this.properties[GROUP_PREFIX + name]),
    )
  }

  #remember<T>(key: string, parse: () => T): T {
    if (!this.#parsed.has(key)) this.#parsed.set(key, parse())
    return this.#parsed.get(key) as T
  }
}
