import { invalidArgument } from '../base/errors.js'
import { Mutation } from '../data/mutation.js'
import { findColumns } from './columns.js'
import type { Destination } from './destination.js'
import { jsonFields } from './json-fields.js'
import type { Loader, LoadTarget, RepeatPolicy } from './loader.js'
import { type Notify, quoted } from './notices.js'
import type { Fields, SourceRecord } from './record.js'
import { SeenKeys } from './seen-keys.js'

export interface RecordOptions {
  /** The columns of the row key. With none, the key is the record's number. */
  readonly row?: readonly string[] | undefined
  readonly rowSeparator?: string | undefined
  readonly label?: string | undefined
  readonly labelColumn?: string | undefined
  readonly skipEmpty?: boolean | undefined
  readonly repeats?: RepeatPolicy | undefined
  readonly notify: Notify
}

interface Roles {
  readonly names: readonly string[]
  readonly key: readonly number[]
  readonly label: number | undefined
  readonly families: readonly number[]
}

const NUMBER_DIGITS = 10
const TOTAL = /^\s*(grand )?totals?:?\s*$/i

/** A row for each record, and a family for each of its columns. */
export class RecordLoader implements Loader {
  readonly #target: LoadTarget
  readonly #options: RecordOptions
  readonly #seen: SeenKeys | undefined
  #roles: Roles | undefined
  #lastFirstValue = ''
  #destination: Destination | undefined

  constructor(target: LoadTarget, options: RecordOptions) {
    this.#target = target
    this.#options = options
    const { row = [], repeats = 'stop' } = options
    this.#seen = row.length > 0 && repeats === 'stop' ? new SeenKeys() : undefined
  }

  async add(record: SourceRecord): Promise<void> {
    const { tally, open } = this.#target
    const fields = 'json' in record ? jsonFields(record.json, this.#roles?.names ?? []) : record
    if (this.#roles?.names !== fields.names) this.#roles = this.#assignRoles(fields.names)
    const roles = this.#roles
    const key = this.#keyOf(fields, roles)
    const options = { visibility: this.#labelOf(fields, roles) }
    const readable = tally.canRead(options.visibility)
    if (this.#seen?.add(key) === false) {
      throw invalidArgument(
        `An earlier record has the row key ${quoted(key)} too. Add a column to --row, or use --repeats keep ` +
          '(every record, with its number as the qualifier) or --repeats last (later values replace earlier ones)',
      )
    }
    const qualifier = this.#options.repeats === 'keep' ? this.#number() : ''
    const mutation = new Mutation(key)
    for (const at of roles.families) {
      const value = fields.values[at] ?? null
      if (value === null || (value === '' && this.#options.skipEmpty)) continue
      mutation.put(fields.names[at]!, qualifier, value, options)
    }
    // A row exists only through its cells.
    if (mutation.updates.length === 0) mutation.put('', qualifier, '', options)
    this.#destination ??= await open()
    await this.#destination.add(mutation, record.line)
    tally.count(mutation.updates.length, readable)
    this.#lastFirstValue = fields.values[0] ?? ''
  }

  async finish(): Promise<void> {
    this.#seen?.close()
    if (TOTAL.test(this.#lastFirstValue)) {
      this.#options.notify(
        `The last record, ${quoted(this.#lastFirstValue)}, looks like a total. It was loaded like the others.`,
      )
    }
  }

  #assignRoles(names: readonly string[]): Roles {
    const { row = [], labelColumn } = this.#options
    const key = findColumns(names, row)
    const [label, ...more] = labelColumn === undefined ? [] : findColumns(names, [labelColumn])
    if (more.length > 0) throw invalidArgument('--label-column takes one column')
    return { names, key, label, families: [...names.keys()].filter((at) => at !== label && !key.includes(at)) }
  }

  #keyOf({ names, values }: Fields, { key }: Roles): string {
    if (key.length === 0) return this.#number()
    const parts = key.map((at) => {
      const part = values[at]
      if (part?.trim()) return part
      throw invalidArgument(`The row key is missing: column ${quoted(names[at]!)} is empty`)
    })
    return parts.length === 1 ? parts[0]! : parts.join(this.#options.rowSeparator ?? ':')
  }

  /** A record never becomes public by accident: an empty label needs `label` to stand in for it. */
  #labelOf({ names, values }: Fields, roles: Roles): string {
    const { label } = this.#options
    if (roles.label === undefined) return label ?? ''
    const found = values[roles.label]?.trim() || label
    if (found !== undefined) return found
    throw invalidArgument(
      `The label is missing: column ${quoted(names[roles.label]!)} is empty. ` +
        "Give such records one with --label, or let everyone read them with --label ''",
    )
  }

  #number(): string {
    return String(this.#target.tally.records + 1).padStart(NUMBER_DIGITS, '0')
  }
}
