import { MoraineError } from '../../base/errors.js'
import { CONNECTION } from '../../client/connection.js'
import type { Database } from '../../client/database.js'
import { ITERATOR_KINDS, type PluginKind } from '../../plugins/api.js'
import { classKind } from '../../protocol/class-calls.js'
import type { PropertyTarget } from '../../protocol/directory-calls.js'
import { publicSubject } from '../../protocol/subjects.js'

/** By the last word of the Java type's name. */
const KINDS_OF_TYPE: ReadonlyMap<string, readonly PluginKind[]> = new Map<string, readonly PluginKind[]>([
  ['SortedKeyValueIterator', ITERATOR_KINDS],
  ['OptionDescriber', ITERATOR_KINDS],
  ['Filter', ['filter']],
  ['Combiner', ['combiner']],
  ['Constraint', ['constraint']],
  ['TabletBalancer', ['balancer']],
  ['CompactionStrategy', ['compaction strategy']],
])

/** Whether a tablet server has the class, built in or as a plug-in, and it is of that type. */
export async function canLoad(
  db: Database,
  target: PropertyTarget,
  { className, asTypeName }: { readonly className: string; readonly asTypeName: string },
): Promise<boolean> {
  const connection = db[CONNECTION]
  const { kind } = await connection.persist(async (signal) => {
    const [server] = await db.servers.list({ signal })
    if (!server) throw new MoraineError('NOT_SERVING', 'No tablet server is running')
    return connection.router.rpc.call(publicSubject(server.id), classKind, { target, className }, signal)
  })
  if (kind === undefined) return false
  if (asTypeName === className || asTypeName === 'java.lang.Object') return true
  return KINDS_OF_TYPE.get(asTypeName.split('.').at(-1)!)?.some((each) => each === kind) ?? false
}
