// Iterators that only this shell holds: in named profiles, or for its scans of one table.
import type { IteratorSetting } from '../../iterators/iterator.js'
import type { Command, Context } from '../command.js'
import { flag } from '../flags.js'
import { askForIterator, describeIterator, NAME, NEW_ITERATOR } from './iterator-dialogue.js'
import { PROFILE, TABLE, tableOf } from './shared-flags.js'

type Lists = Map<string, IteratorSetting[]>

const ALL = flag('-a --all', 'all of them')

async function addTo(context: Context, lists: Lists, key: string): Promise<void> {
  const setting = await askForIterator(context)
  lists.set(key, [...(lists.get(key) ?? []).filter(({ name }) => name !== setting.name), setting])
}

function removeFrom({ args, out }: Context, lists: Lists, key: string): void {
  const settings = lists.get(key) ?? []
  const kept = args.has(ALL) ? [] : settings.filter(({ name }) => name !== args.text(NAME))
  if (kept.length === settings.length) out.warn('No iterators found that match your criteria')
  else if (kept.length === 0) lists.delete(key)
  else lists.set(key, kept)
}

const setShellIterator: Command = {
  name: 'setshelliter',
  summary: 'add an iterator to a profile, for scan -pn and compact -pn',
  ...NEW_ITERATOR,
  flags: [PROFILE, ...NEW_ITERATOR.flags],
  required: [[PROFILE], ...NEW_ITERATOR.required],
  run: (context) => addTo(context, context.session.profiles, context.args.text(PROFILE)!),
}

const listShellIterators: Command = {
  name: 'listshelliter',
  summary: 'list the profiles and their iterators',
  flags: [PROFILE, NAME],
  run({ args, session, out }) {
    const profiles = [...session.profiles]
      .filter(([profile]) => profile === (args.text(PROFILE) ?? profile))
      .map(([profile, all]) => ({ profile, iterators: all.filter(({ name }) => name === (args.text(NAME) ?? name)) }))
    const lines = profiles.flatMap(({ profile, iterators }) => [
      '-',
      `- Profile : ${profile}`,
      ...iterators.flatMap((setting) => describeIterator(setting, '')),
    ])
    return out.results(lines.length > 0 ? [...lines, '-'] : [], profiles)
  },
}

const deleteShellIterator: Command = {
  name: 'deleteshelliter',
  summary: 'remove iterators from a profile',
  flags: [PROFILE, NAME, ALL],
  exclusive: [[NAME, ALL]],
  required: [[PROFILE], [NAME, ALL]],
  run: (context) => removeFrom(context, context.session.profiles, context.args.text(PROFILE)!),
}

const setScanIterator: Command = {
  name: 'setscaniter',
  summary: "add an iterator to this shell's scans of a table",
  ...NEW_ITERATOR,
  flags: [TABLE, ...NEW_ITERATOR.flags],
  async run(context) {
    const { name } = await context.db.tables.describe(tableOf(context), { signal: context.signal })
    await addTo(context, context.session.scanIterators, name)
  },
}

const deleteScanIterator: Command = {
  name: 'deletescaniter',
  summary: "remove iterators from this shell's scans of a table",
  flags: [TABLE, NAME, ALL],
  exclusive: [[NAME, ALL]],
  required: [[NAME, ALL]],
  run: (context) => removeFrom(context, context.session.scanIterators, tableOf(context)),
}

export const PROFILE_COMMANDS: readonly Command[] = [
  setShellIterator,
  listShellIterators,
  deleteShellIterator,
  setScanIterator,
  deleteScanIterator,
]
