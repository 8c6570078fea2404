// Properties, iterators and constraints, which tables and namespaces have alike.
import { groupBy } from '../../base/collections.js'
import { hasCode, MoraineError } from '../../base/errors.js'
import type { Database } from '../../client/database.js'
import { checkIteratorConflicts } from '../../config/iterator-conflicts.js'
import type { IteratorScope } from '../../iterators/iterator.js'
import { canLoad } from './classes.js'
import {
  choice,
  fromIterator,
  type OnNamespace,
  type OnTable,
  required,
  toIterator,
  type WireIterator,
} from './shapes.js'
import type { UserMethods } from './user-method.js'

type Place = OnTable | OnNamespace
type Attachment = Place & { readonly setting?: WireIterator; readonly scopes?: string[] }

function targetOf(place: Place): { table: string } | { namespace: string } {
  return 'tableName' in place ? { table: place.tableName } : { namespace: place.namespaceName }
}

function toScope(scope: string | undefined): IteratorScope {
  return choice('A scope', scope, { MINC: 'minc', MAJC: 'majc', SCAN: 'scan' } as const)
}

/** Missing means all three. */
function toScopes(scopes: readonly string[] = ['MAJC', 'MINC', 'SCAN']): IteratorScope[] {
  return [...new Set(scopes)].map(toScope)
}

async function getIterator(db: Database, place: Place, name: string, scope: string | undefined): Promise<WireIterator> {
  const attached = await db.iterators.list({ ...targetOf(place), scopes: [toScope(scope)] })
  const found = attached.find((each) => each.name === name)
  if (found) return fromIterator(found)
  throw new MoraineError('NOT_FOUND', `The ${scope} scope has no iterator named ${name}`)
}

function removeIterator(db: Database, args: Attachment, name: string): Promise<void> {
  return db.iterators.remove(name, { ...targetOf(args), scopes: toScopes(args.scopes) })
}

/** Removing one that is not there is no error. */
async function removeConstraint(db: Database, place: Place, number: number): Promise<void> {
  try {
    await db.constraints.remove(number, targetOf(place))
  } catch (error) {
    if (!hasCode(error, 'NOT_FOUND')) throw error
  }
}

const shared = {
  getProperties: async (db, place: Place) => Object.entries(await db.settings.get(targetOf(place))),
  setProperty: (db, args: Place & { property: string; value: string }) =>
    db.settings.set({ [args.property]: args.value }, targetOf(args)),
  removeProperty: (db, args: Place & { property: string }) => db.settings.remove([args.property], targetOf(args)),
  attachIterator: (db, args: Attachment) =>
    db.iterators.attach(toIterator(required('setting', args.setting)), {
      ...targetOf(args),
      scopes: toScopes(args.scopes),
    }),
  checkConflicts: async (db, args: Attachment) =>
    checkIteratorConflicts(
      await db.settings.get(targetOf(args)),
      toIterator(required('setting', args.setting)),
      toScopes(args.scopes),
    ),
  async listIterators(db, place: Place) {
    const byName = groupBy(await db.iterators.list(targetOf(place)), ({ name }) => name)
    return [...byName].map(([name, attached]) => [name, attached.map(({ scope }) => scope.toUpperCase())])
  },
  addConstraint: (db, args: Place & { constraintClassName: string }) =>
    db.constraints.add(args.constraintClassName, targetOf(args)),
  listConstraints: async (db, place: Place) =>
    (await db.constraints.list(targetOf(place))).map(({ className, number }) => [className, number]),
  testClassLoad: (db, args: Place & { className: string; asTypeName: string }) => canLoad(db, targetOf(args), args),
} satisfies UserMethods

export const SETTINGS_METHODS: UserMethods = {
  getTableProperties: shared.getProperties,
  setTableProperty: shared.setProperty,
  removeTableProperty: shared.removeProperty,
  attachIterator: shared.attachIterator,
  checkIteratorConflicts: shared.checkConflicts,
  listIterators: shared.listIterators,
  getIteratorSetting: (db, args: Place & { iteratorName: string; scope?: string }) =>
    getIterator(db, args, args.iteratorName, args.scope),
  removeIterator: (db, args: Attachment & { iterName: string }) => removeIterator(db, args, args.iterName),
  addConstraint: shared.addConstraint,
  listConstraints: shared.listConstraints,
  removeConstraint: (db, args: Place & { constraint: number }) => removeConstraint(db, args, args.constraint),
  testTableClassLoad: shared.testClassLoad,

  getNamespaceProperties: shared.getProperties,
  setNamespaceProperty: shared.setProperty,
  removeNamespaceProperty: shared.removeProperty,
  attachNamespaceIterator: shared.attachIterator,
  checkNamespaceIteratorConflicts: shared.checkConflicts,
  listNamespaceIterators: shared.listIterators,
  getNamespaceIteratorSetting: (db, args: Place & { name: string; scope?: string }) =>
    getIterator(db, args, args.name, args.scope),
  removeNamespaceIterator: (db, args: Attachment & { name: string }) => removeIterator(db, args, args.name),
  addNamespaceConstraint: shared.addConstraint,
  listNamespaceConstraints: shared.listConstraints,
  removeNamespaceConstraint: (db, args: Place & { id: number }) => removeConstraint(db, args, args.id),
  testNamespaceClassLoad: shared.testClassLoad,
}
