// Iterators that are stored in the properties of a table or namespace.

import type { IteratorOptions } from '../../client/iterators.js'
import { ITERATOR_SCOPES } from '../../config/iterator-properties.js'
import type { IteratorScope } from '../../iterators/iterator.js'
import type { Command, Context } from '../command.js'
import { type Flag, flag } from '../flags.js'
import { ownProperties } from './config.js'
import { askForIterator, describeIterator, NAME, NEW_ITERATOR } from './iterator-dialogue.js'
import { NAMESPACE, TABLE, targetOf } from './shared-flags.js'

const ALL_SCOPES = flag('-all --all-scopes', 'in all three scopes')
const SCOPE_FLAGS: Readonly<Record<IteratorScope, Flag>> = {
  scan: flag('-scan --scan-time', 'in scans'),
  minc: flag('-minc --minor-compaction', 'in flushes'),
  majc: flag('-majc --major-compaction', 'in major compactions'),
}
const SCOPES: readonly Flag[] = [...Object.values(SCOPE_FLAGS), ALL_SCOPES]
const TARGETS: readonly Flag[] = [TABLE, NAMESPACE]

function scopesOf({ args }: Context): IteratorScope[] {
  return ITERATOR_SCOPES.filter((scope) => args.has(ALL_SCOPES) || args.has(SCOPE_FLAGS[scope]))
}

function optionsOf(context: Context): IteratorOptions {
  return { ...targetOf(context), scopes: scopesOf(context), signal: context.signal }
}

const setIterator: Command = {
  name: 'setiter',
  summary: 'attach an iterator to a table or namespace, asking for its options',
  flags: [...TARGETS, ...NEW_ITERATOR.flags, ...SCOPES],
  exclusive: [TARGETS, ...NEW_ITERATOR.exclusive],
  required: [...NEW_ITERATOR.required, SCOPES],
  async run(context) {
    const options = optionsOf(context)
    // A missing table is reported before any question is asked.
    await context.db.iterators.list(options)
    await context.db.iterators.attach(await askForIterator(context), options)
  },
}

const listIterators: Command = {
  name: 'listiter',
  summary: 'list the iterators of a table or namespace',
  flags: [...TARGETS, ...SCOPES, NAME],
  exclusive: [TARGETS],
  required: [SCOPES],
  async run(context) {
    const wanted = context.args.text(NAME)
    const settings = (await context.db.iterators.list(optionsOf(context))).filter(
      ({ name }) => wanted === undefined || name === wanted,
    )
    const lines = settings.flatMap((setting) => ['-', ...describeIterator(setting, `${setting.scope} scope`)])
    await context.out.results([...lines, '-'], settings)
  },
}

const deleteIterator: Command = {
  name: 'deleteiter',
  summary: 'remove an iterator from a table or namespace',
  flags: [...TARGETS, ...SCOPES, NAME],
  exclusive: [TARGETS],
  required: [[NAME], SCOPES],
  async run(context) {
    const { args, db, out } = context
    const options = optionsOf(context)
    const name = args.text(NAME)!
    const count = async (): Promise<number> => (await ownProperties(context, targetOf(context))).length
    const before = await count()
    await db.iterators.remove(name, options)
    if ((await count()) === before) out.warn('No iterators found that match your criteria')
  },
}

export const ITERATOR_COMMANDS: readonly Command[] = [setIterator, listIterators, deleteIterator]
