// A writer hears of a rejected mutation only after it has sent later ones, and not which line it came from.

import { sumOf } from '../base/collections.js'
import { counted } from '../base/counted.js'
import { WriteError } from '../client/write-error.js'
import type { Writer } from '../client/writer.js'
import { KEY_SIZE_CONSTRAINT } from '../config/constraint-properties.js'
import { BatchBuilder } from '../data/batch-builder.js'
import { toBytes } from '../data/bytes.js'
import type { Mutation } from '../data/mutation.js'
import { BUILT_IN_CONSTRAINTS, fullConstraintName, type MutationCheck } from '../plugins/builtin-constraints.js'
import { InputError } from './input-error.js'

/** No more than a writer lists as rejected. */
const UNCONFIRMED_MAX = 1000
const UNCONFIRMED_CHARS_MAX: number = 2 ** 22
/** A key of fewer characters is surely below the limit of 1 MiB. */
const SMALL_KEY_CHARS: number = 2 ** 18
const LINES_LISTED_MAX = 10

export class RejectedRecord extends InputError {
  /** How many records are stored, if that is not all those before this one. */
  readonly written: number | undefined

  constructor(line: number | undefined, reason: string, written?: number) {
    super(line, `A constraint of the table rejects the record: ${reason}`, 'MUTATIONS_REJECTED')
    this.written = written
  }
}

/**
 * Built-in constraints are checked here before a record is sent, so that the load stops exactly there. Only a server
 * can judge the others. For them the writer is flushed every so often, and rejections are matched to their lines.
 */
export class ConstraintGuard {
  readonly #writer: Writer
  readonly #checks: readonly MutationCheck[]
  readonly #checksOnlyKeySize: boolean
  readonly #needsServer: boolean
  readonly #packed = new BatchBuilder()
  #unconfirmed: { readonly mutation: Mutation; readonly line: number }[] = []
  #unconfirmedChars = 0

  constructor(writer: Writer, classNames: readonly string[], authorizations: readonly Buffer[]) {
    const names = classNames.map(fullConstraintName)
    // The limit on a mutation's size depends on the server's memory.
    const local = names.filter((name) => BUILT_IN_CONSTRAINTS.has(name) && !name.endsWith('.MaxMutationSize'))
    const circumstances = { authorizations, memoryBytes: Number.POSITIVE_INFINITY }
    this.#writer = writer
    this.#checks = local.map((name) => BUILT_IN_CONSTRAINTS.get(name)!.create(circumstances))
    this.#checksOnlyKeySize = local.every((name) => name === KEY_SIZE_CONSTRAINT)
    this.#needsServer = local.length < names.length
  }

  async add(mutation: Mutation, line: number): Promise<void> {
    if (!this.#checksOnlyKeySize || keyChars(mutation) >= SMALL_KEY_CHARS) this.#check(mutation, line)
    await this.#writer.add(mutation)
    if (!this.#needsServer) return
    this.#unconfirmed.push({ mutation, line })
    this.#unconfirmedChars += keyChars(mutation) + sumOf(mutation.updates, ({ value }) => value?.length ?? 0)
    if (this.#unconfirmed.length === UNCONFIRMED_MAX || this.#unconfirmedChars >= UNCONFIRMED_CHARS_MAX)
      await this.#confirm(this.#writer.flush())
  }

  close(): Promise<void> {
    return this.#confirm(this.#writer.close())
  }

  #check(mutation: Mutation, line: number): void {
    this.#packed.truncate(0)
    mutation.packInto(this.#packed)
    const cells = this.#packed.build()
    const [violation] = this.#checks.flatMap((check) => check(cells, 0, cells.count))
    if (violation) throw new RejectedRecord(line, violation.description)
  }

  async #confirm(sending: Promise<void>): Promise<void> {
    const sent = this.#unconfirmed
    this.#unconfirmed = []
    this.#unconfirmedChars = 0
    try {
      await sending
    } catch (error) {
      if (!(error instanceof WriteError) || error.code !== 'MUTATIONS_REJECTED') throw error
      const reasons = new Map(error.rejected.map(({ mutation, violations }) => [contentOf(mutation), violations[0]]))
      const [first, ...more] = sent.filter(({ mutation }) => reasons.has(contentOf(mutation)))
      // A constraint that was added during the load finds no lines kept.
      if (!first) throw error
      const listed = more.slice(0, LINES_LISTED_MAX).map(({ line }) => line)
      const also =
        more.length > 0
          ? ` It rejects ${counted(more.length, 'later record')} too, first in line ${listed.join(', ')}.`
          : ''
      const last = sent.at(-1)!.line
      const rest = last > first.line ? ` The other records up to line ${last} are stored.` : ''
      const reason = (reasons.get(contentOf(first.mutation))?.description ?? 'no reason given').replace(/\.$/, '')
      throw new RejectedRecord(first.line, `${reason}.${also}${rest}`, error.written)
    }
  }
}

function keyChars({ row, updates }: Mutation): number {
  let longest = 0
  for (const { family, qualifier, visibility } of updates)
    longest = Math.max(longest, family.length + qualifier.length + (visibility?.length ?? 0))
  return row.length + longest
}

function contentOf({ row, updates }: Mutation): string {
  const fields = updates.flatMap(({ family, qualifier, visibility, value }) => [family, qualifier, visibility, value])
  return [row, ...fields].map((field) => toBytes(field ?? '').toString('base64')).join()
}
