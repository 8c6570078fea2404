// Checks that load plug-ins. They wait for files, so they run in an operation's first step and not in `prepare`.
import type { Properties } from '../base/codec.js'
import { Configuration } from '../config/configuration.js'
import type { IteratorSetting } from '../iterators/iterator.js'
import type { ServerPorts } from '../platform/ports.js'
import { checkChange, checkIteratorOn } from '../plugins/check.js'
import { PluginLibrary } from '../plugins/library.js'
import type { FateEnvironment, StepContext } from './operation.js'
import { namespaceFor } from './table-steps.js'

function checkOnTopOf(ports: ServerPorts, present: Configuration, set: Properties): Promise<void> {
  return checkChange(new PluginLibrary(ports), present, new Configuration(present.properties, set))
}

export function checkNewTable(
  { ports, catalog: { current } }: FateEnvironment,
  table: string,
  properties: Properties,
): Promise<void> {
  return checkOnTopOf(ports, current.namespaceConfiguration(namespaceFor(current, table).id), properties)
}

export function checkNewNamespace({ ports, catalog }: FateEnvironment, properties: Properties): Promise<void> {
  return checkOnTopOf(ports, catalog.current.configuration, properties)
}

/** Only what is set is checked: a setting can always be removed, since it may be what stops a table's flushes. */
export async function checkPropertyChange(
  { ports, catalog: store, transaction }: StepContext<unknown>,
  { set }: { readonly set: Properties },
): Promise<void> {
  if (Object.keys(set).length === 0) return
  const { tableId, namespaceId } = transaction.notes
  const catalog = await store.read()
  let before = catalog.configuration
  if (tableId) before = catalog.tableConfiguration(tableId)
  else if (namespaceId) before = catalog.namespaceConfiguration(namespaceId)
  await checkOnTopOf(ports, before, set)
}

export async function checkExtraIterators(
  { ports, catalog }: FateEnvironment,
  tableId: string,
  iterators: readonly IteratorSetting[],
): Promise<void> {
  const plugins = new PluginLibrary(ports)
  for (const iterator of iterators)
    await checkIteratorOn(plugins, iterator, catalog.current.tableConfiguration(tableId))
}
