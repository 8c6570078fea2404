import { DEFAULT_LABEL } from '../config/properties.js'
import { type Confinement, isBuiltInCombiner } from '../iterators/confinement.js'
import type { IteratorSetting } from '../iterators/iterator.js'
import { isPluginName } from '../iterators/registry.js'
import { ITERATOR_KINDS } from '../plugins/api.js'
import { readersOf } from '../security/combiner-readers.js'
import type { TabletHost } from './host.js'

/** Undefined if a flush or compaction may run its iterators on every cell. `requester` brought combiners of their own. */
export async function confinementOf(
  host: TabletHost,
  tableId: string,
  iterators: readonly IteratorSetting[],
  requester: number | undefined,
): Promise<Confinement | undefined> {
  if (!iterators.some(({ className }) => isPluginName(className) || isBuiltInCombiner(className))) return undefined
  const catalog = host.catalog.current
  const readers = [...readersOf(catalog, tableId), ...(requester === undefined ? [] : [requester])]
  const limits = (await Promise.all(readers.map((id) => authorizationsOf(host, id)))).filter((each) => each !== 'all')
  if (limits.length === 0) return undefined
  const table = catalog.tableConfiguration(tableId)
  const combiners: string[] = []
  for (const { className } of iterators) {
    const isCombiner = isPluginName(className)
      ? (await host.plugins.kindOf(ITERATOR_KINDS, className, table).catch(() => 'combiner')) === 'combiner'
      : isBuiltInCombiner(className)
    if (isCombiner) combiners.push(className)
  }
  // Labels have no negation, so what the shared authorizations can read, each of the users can.
  const authorizations = limits.reduce((shared, held) =>
    shared.filter((one) => held.some((other) => other.equals(one))),
  )
  return { authorizations, defaultVisibility: table.get(DEFAULT_LABEL), combiners }
}

/** As they are now. A user who has been dropped, or about whom a plug-in cannot be asked, has none. */
async function authorizationsOf({ catalog, callerOf }: TabletHost, id: number): Promise<readonly Buffer[] | 'all'> {
  const user = [...catalog.current.users.values()].find((each) => each.id === id)
  if (!user) return []
  try {
    const reader = await callerOf(user)
    return reader.hasSystem('ALTER_USER') ? 'all' : reader.authorizations
  } catch {
    return []
  }
}
