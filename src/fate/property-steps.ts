// What the operations that change properties have in common.

import * as Schema from 'effect/Schema'
import { jsonCodec, Properties, parseJson } from '../base/codec.js'
import { invalidArgument } from '../base/errors.js'
import type { Configuration } from '../config/configuration.js'
import { type Catalog, changesCells, SYSTEM_NAMESPACE_ID } from '../metadata/catalog.js'
import { isQuota } from '../metadata/quotas.js'
import type { PropertyTarget } from '../protocol/directory-calls.js'
import type { OperationContract } from '../protocol/operations.js'
import type { Caller } from '../security/caller.js'
import { createdEmptyBy } from '../security/combiner-readers.js'
import { levelsAround, touchesCombiner } from '../security/label-rules.js'
import { checkPropertyChange } from './check-plugins.js'
import { checkSettings } from './check-settings.js'
import { type Operation, type Prepared, type Step, type StepContext, turnLock } from './operation.js'
import { TELL_SERVERS } from './publish-catalog.js'
import { readerNotes, submitterAsReader } from './reader-notes.js'
import { onUser, userOf } from './user-steps.js'

const PropertyChanges = Schema.Struct({ set: Properties, remove: Schema.Array(Schema.String) })
export type PropertyChanges = typeof PropertyChanges.Type
const changesCodec = jsonCodec(PropertyChanges, 'The planned changes', 'CORRUPT')

/**
 * Changes take turns, so that one that is repeated after a fail-over cannot overwrite a later one. They take no other
 * lock: removing a bad iterator may be what a merge that holds the table is waiting for.
 */
const TURN = { name: 'properties', exclusive: true }

export function withChanges(properties: Properties, { set, remove }: PropertyChanges): Properties {
  const kept = Object.entries(properties).filter(([name]) => !remove.includes(name))
  return { ...Object.fromEntries(kept), ...set }
}

function protectSystemTables(namespaceId: string, { set, remove }: PropertyChanges): void {
  const harmful = [...Object.keys(set), ...remove].find((name) => changesCells(name) || isQuota(name))
  if (harmful && namespaceId === SYSTEM_NAMESPACE_ID)
    throw invalidArgument(`${harmful} cannot be changed on the system tables`)
}

export function prepareChanges(target: PropertyTarget, changes: PropertyChanges, caller: Caller): Prepared {
  const { catalog } = caller
  const { locks, notes } = prepareTarget(target, changes, catalog)
  const isOwn = target.table !== undefined && createdEmptyBy(catalog.tableNamed(target.table), caller.id)
  const confines = !isOwn && touchesCombiner(changes, levelsAround(catalog, target))
  return { locks, notes: { ...notes, ...(confines && readerNotes(caller)) } }
}

function prepareTarget(target: PropertyTarget, changes: PropertyChanges, catalog: Catalog): Prepared {
  if (target.user !== undefined) {
    if ((target.table ?? target.namespace) !== undefined)
      throw invalidArgument('A setting is for a user, a namespace or a table, and not for two of them')
    checkSettings(changes.set, 'user')
    return onUser(catalog, target.user, { user: target.user })
  }
  if (target.table !== undefined) {
    const table = catalog.tableNamed(target.table)
    checkSettings(changes.set, 'table')
    protectSystemTables(table.namespaceId, changes)
    return { locks: [turnLock(TURN.name, table.id)], notes: { tableId: table.id } }
  }
  if (target.namespace !== undefined) {
    const { id } = catalog.namespaceNamed(target.namespace)
    checkSettings(changes.set, 'namespace')
    protectSystemTables(id, changes)
    return { locks: [TURN], notes: { namespaceId: id } }
  }
  checkSettings(changes.set, 'system')
  return { locks: [TURN] }
}

export function changeSteps<Arguments>(
  changesOf: (context: StepContext<Arguments>) => PropertyChanges,
): Array<Step<Arguments>> {
  return [
    {
      name: 'change the properties',
      commits: true,
      async run(context) {
        await checkPropertyChange(context, changesOf(context))
        const { tableId, namespaceId, user } = context.transaction.notes
        const changed = <Entry extends { readonly properties?: Properties | undefined }>(entry: Entry): Entry => ({
          ...entry,
          properties: {
            ...withChanges(entry.properties ?? {}, changesOf(context)),
            ...submitterAsReader(context.transaction),
          },
        })
        await context.catalog.edit(context.guard, (catalog) => {
          if (user) return { users: [changed(userOf(catalog, { ...context, args: { user } }))] }
          if (tableId) return { tables: [changed(catalog.table(tableId))] }
          if (namespaceId) return { namespaces: [changed(catalog.namespace(namespaceId))] }
          return { system: changed(catalog.system) }
        })
      },
    },
    TELL_SERVERS,
  ]
}

interface Present {
  /** What the table or namespace sets itself. */
  readonly own: Properties
  readonly effective: Configuration
}

function presentAt(catalog: Catalog, { tableId, namespaceId }: Properties = {}): Present {
  if (tableId) return { own: catalog.table(tableId).properties, effective: catalog.tableConfiguration(tableId) }
  if (!namespaceId) throw invalidArgument('A table or a namespace must be given')
  return { own: catalog.namespace(namespaceId).properties, effective: catalog.namespaceConfiguration(namespaceId) }
}

/** An operation whose changes depend on the present properties. They are worked out in its turn, and recorded. */
export function plannedChange<Arguments extends { readonly target: PropertyTarget }>(
  contract: OperationContract<Arguments>,
  plan: (args: Arguments, present: Present) => PropertyChanges,
): Operation<Arguments> {
  return {
    contract,
    prepare(args, catalog, caller) {
      const { notes } = prepareTarget(args.target, { set: {}, remove: [] }, catalog)
      return prepareChanges(args.target, plan(args, presentAt(catalog, notes)), caller)
    },
    steps: [
      {
        name: 'plan the changes',
        async run({ args, catalog, transaction }) {
          const changes = plan(args, presentAt(await catalog.read(), transaction.notes))
          return { changes: JSON.stringify(changesCodec.encode(changes)) }
        },
      },
      ...changeSteps<Arguments>(({ transaction }) =>
        changesCodec.decode(parseJson('The planned changes', transaction.notes.changes!)),
      ),
    ],
  }
}
