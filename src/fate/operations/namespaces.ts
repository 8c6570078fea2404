import { invalidArgument, MoraineError, throwIfAborted } from '../../base/errors.js'
import { type Catalog, DEFAULT_NAMESPACE_ID, SYSTEM_NAMESPACE_ID } from '../../metadata/catalog.js'
import type { CatalogEdit } from '../../metadata/catalog-store.js'
import { NAMESPACE_PERMISSIONS } from '../../metadata/users.js'
import * as contracts from '../../protocol/operations.js'
import { touchesCombiner } from '../../security/label-rules.js'
import { checkNewNamespace } from '../check-plugins.js'
import { checkSettings } from '../check-settings.js'
import { ENTRIES_PER_EDIT, withLastSurroundings } from '../history-steps.js'
import { namespaceLock, type Operation, type Prepared } from '../operation.js'
import { TELL_SERVERS } from '../publish-catalog.js'
import { readerNotes, submitterAsReader } from '../reader-notes.js'

/** While it is held, a name that was found free stays free. */
const NAMES = { name: 'namespace names', exclusive: true }

function isTaken(catalog: Catalog, name: string): boolean {
  return [...catalog.namespaces.values()].some((namespace) => namespace.name === name)
}

function requireFreeName(catalog: Catalog, name: string): void {
  if (isTaken(catalog, name)) throw new MoraineError('NAMESPACE_EXISTS', `Namespace ${name} exists`)
  if (!/^\w{1,1024}$/.test(name))
    throw invalidArgument(`${JSON.stringify(name)} is not a namespace name: use letters, digits and _`)
}

function onUserNamespace(catalog: Catalog, name: string, verb: string): Prepared {
  const { id } = catalog.namespaceNamed(name)
  if (id === DEFAULT_NAMESPACE_ID || id === SYSTEM_NAMESPACE_ID)
    throw invalidArgument(`The ${name || 'default'} namespace cannot be ${verb}`)
  return { locks: [namespaceLock(id, true), NAMES], notes: { namespaceId: id } }
}

export const createNamespace: Operation<contracts.ArgumentsOf<typeof contracts.createNamespace>> = {
  contract: contracts.createNamespace,
  prepare({ namespace, properties }, catalog, caller) {
    requireFreeName(catalog, namespace)
    checkSettings(properties, 'namespace')
    const confines = touchesCombiner({ set: properties }, [catalog.configuration.properties])
    return { locks: [NAMES], notes: confines ? readerNotes(caller) : {} }
  },
  steps: [
    {
      name: 'check the name and the settings',
      async run(context) {
        requireFreeName(await context.catalog.read(), context.args.namespace)
        await checkNewNamespace(context, context.args.properties)
      },
    },
    {
      name: 'add the namespace',
      pointOfNoReturn: true,
      async run({ catalog: store, guard, transaction, args: { namespace: name, properties } }) {
        await store.edit(guard, (catalog) => {
          if (isTaken(catalog, name)) return undefined
          const { system } = catalog
          return {
            system: { ...system, nextId: system.nextId + 1 },
            namespaces: [
              {
                id: system.nextId.toString(36),
                name,
                properties: { ...properties, ...submitterAsReader(transaction) },
                grants: { [transaction.userId]: NAMESPACE_PERMISSIONS },
              },
            ],
          }
        })
      },
    },
  ],
}

export const renameNamespace: Operation<contracts.ArgumentsOf<typeof contracts.renameNamespace>> = {
  contract: contracts.renameNamespace,
  prepare({ namespace, newName }, catalog) {
    const prepared = onUserNamespace(catalog, namespace, 'renamed')
    requireFreeName(catalog, newName)
    return prepared
  },
  steps: [
    {
      name: 'change the name',
      commits: true,
      async run({ catalog: store, guard, transaction, args: { newName: name } }) {
        await store.edit(guard, (catalog) => {
          const namespace = catalog.namespace(transaction.notes.namespaceId!)
          if (namespace.name === name) return undefined
          requireFreeName(catalog, name)
          return { namespaces: [{ ...namespace, name }] }
        })
      },
    },
    TELL_SERVERS,
  ],
}

export const deleteNamespace: Operation<contracts.ArgumentsOf<typeof contracts.deleteNamespace>> = {
  contract: contracts.deleteNamespace,
  prepare: ({ namespace }, catalog) => onUserNamespace(catalog, namespace, 'deleted'),
  steps: [
    {
      name: 'check the namespace',
      run: async ({ catalog, transaction }) => void (await catalog.read()).namespace(transaction.notes.namespaceId!),
    },
    {
      name: 'remove the namespace',
      commits: true,
      async run({ catalog: store, guard, transaction, args, ports, signal }) {
        const id = transaction.notes.namespaceId!
        const remove = (catalog: Catalog): CatalogEdit | undefined => {
          // Snapshots and deleted tables outlive their namespace.
          if ([...catalog.tables.values()].some(({ namespaceId, kept }) => namespaceId === id && !kept))
            throw new MoraineError('NAMESPACE_NOT_EMPTY', `Namespace ${args.namespace} still has tables`)
          if (!catalog.namespaces.has(id)) return undefined
          const tables = withLastSurroundings(catalog, id).slice(0, ENTRIES_PER_EDIT(ports))
          return tables.length > 0 ? { tables } : { removeNamespaces: [id] }
        }
        while ((await store.edit(guard, remove)).namespaces.has(id)) throwIfAborted(signal)
      },
    },
  ],
}
