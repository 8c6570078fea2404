// Iterators that are stored in the properties of a table or namespace.
import { invalidArgument } from '../../base/errors.js'
import { ITERATOR_PREFIX, ITERATOR_SCOPES, iteratorProperties, iteratorsOf } from '../../config/iterator-properties.js'
import type { IteratorScope, IteratorSetting } from '../../iterators/iterator.js'
import type { PropertyTarget } from '../../protocol/directory-calls.js'
import type { Command, Context } from '../command.js'
import { type Flag, flag } from '../flags.js'
import { ownProperties } from './config.js'
import { askForIterator, describeIterator, NAME, NEW_ITERATOR } from './iterator-dialogue.js'
import { NAMESPACE, TABLE, tableOf } from './shared-flags.js'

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

function targetOf(context: Context): PropertyTarget {
  const namespace = context.args.text(NAMESPACE)
  return namespace === undefined ? { table: tableOf(context) } : { namespace }
}

/** In the scopes asked for, by name and then scope. */
async function attached(context: Context): Promise<(IteratorSetting & { readonly scope: IteratorScope })[]> {
  const properties = await context.db.settings.get({ ...targetOf(context), signal: context.signal })
  return scopesOf(context)
    .flatMap((scope) => iteratorsOf(properties, scope).map((setting) => ({ ...setting, scope })))
    .sort((a, b) => (a.name < b.name ? -1 : Number(a.name > b.name)))
}

const setIterator: Command = {
  name: 'setiter',
  summary: 'attach an iterator to a table or namespace, asking for its options',
  flags: [...TARGETS, ...NEW_ITERATOR.flags, ...SCOPES],
  exclusive: [TARGETS, ...NEW_ITERATOR.exclusive],
  required: [...NEW_ITERATOR.required, SCOPES],
  async run(context) {
    const { db, signal } = context
    const others = await attached(context)
    const setting = await askForIterator(context)
    const rival = others.find(({ name, priority }) => name === setting.name || priority === setting.priority)
    if (rival) {
      const shared = rival.name === setting.name ? 'name' : 'priority'
      throw invalidArgument(
        `Iterator ${shared} conflict: the ${rival.scope} scope has ${rival.name} at priority ${rival.priority}`,
      )
    }
    await db.settings.set(iteratorProperties(setting, scopesOf(context)), { ...targetOf(context), signal })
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
    const settings = (await attached(context)).filter(({ name }) => wanted === undefined || name === wanted)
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
    const { args, db, out, signal } = context
    const target = targetOf(context)
    const declarations = scopesOf(context).map((scope) => `${ITERATOR_PREFIX}${scope}.${args.text(NAME)}`)
    const names = (await ownProperties(context, target)).filter((name) =>
      declarations.some((declaration) => name === declaration || name.startsWith(`${declaration}.opt.`)),
    )
    if (names.length === 0) out.warn('No iterators found that match your criteria')
    else await db.settings.remove(names, { ...target, signal })
  },
}

export const ITERATOR_COMMANDS: readonly Command[] = [setIterator, listIterators, deleteIterator]
