// What `moraine backup` and `moraine restore` have in common.
import { type OpenPlace, openPlace } from '../admin/open-place.js'
import type { Progress, RunOptions } from '../admin/place.js'
import { sizeInWords } from '../base/counted.js'
import { hasCode, MoraineError } from '../base/errors.js'
import { ERASE_LINE } from '../base/terminal-text.js'
import type { Client } from '../client/connection.js'
import { systemClock } from '../platform/system.js'
import { type FlagSpecs, type FlagValues, UsageError } from './arguments.js'
import { SITE_FLAGS, siteOf } from './server-command.js'
import { stopSignal } from './stop-signal.js'
import { openDatabase, readPassword, STORE_FLAGS } from './store-options.js'

const REDRAW_MS = 100
const LOG_LINE_MS = 10_000

export const BACKUP_FLAGS = {
  data: STORE_FLAGS.data,
  'config-file': STORE_FLAGS['config-file'],
  ssl: STORE_FLAGS.ssl,
  user: STORE_FLAGS.user,
  password: STORE_FLAGS.password,
  'site-file': { ...SITE_FLAGS['site-file'], help: 'The site settings of a cluster, which need no login' },
  's3-file': {
    type: 'string',
    value: 'FILE',
    help: 'The instance.s3 settings for a place in S3 (default: the site file, and MORAINE_* variables)',
  },
} as const satisfies FlagSpecs
type Options = FlagValues<typeof BACKUP_FLAGS>

/** Without a flag, the variables may name a cluster. */
export function storeKindOf(options: Options): 'folder' | 'client' | 'site' {
  const { data, 'config-file': configFile, 'site-file': siteFile, user } = options
  if ([data, configFile, siteFile].filter((given) => given !== undefined).length > 1)
    throw new UsageError('Give only one of --data, --config-file and --site-file.')
  if (siteFile !== undefined && user !== undefined)
    throw new UsageError('--site-file takes no user. Use --config-file.')
  if (data !== undefined) return 'folder'
  if (configFile !== undefined) return 'client'
  const { MORAINE_SITE_FILE, MORAINE_INSTANCE_ETCD_ENDPOINTS, MORAINE_INSTANCE_NATS_SERVERS } = process.env
  if (siteFile !== undefined || (user === undefined && (MORAINE_SITE_FILE || MORAINE_INSTANCE_ETCD_ENDPOINTS)))
    return 'site'
  if (MORAINE_INSTANCE_NATS_SERVERS) return 'client'
  if (MORAINE_SITE_FILE) throw new UsageError('To log in to the cluster as a user, give --config-file.')
  return 'folder'
}

/** `standIn` lets this process run the servers of a cluster that has none. */
export async function onStore<T>(options: Options, standIn: boolean, use: (client: Client) => Promise<T>): Promise<T> {
  const kind = storeKindOf(options)
  if (kind === 'site') return (await import('../admin/site-access.js')).onSite(await siteOf(options), standIn, use)
  const { 'config-file': configFile, ssl, user } = options
  const { connect } = await import('../client/connect.js')
  const db = await (kind === 'folder'
    ? openDatabase(options)
    : connect({ configFile, ssl, user, password: await readPassword(options.password) }))
  return use(db).finally(() => db.close())
}

/** Progress goes to standard error: one line that is redrawn on a terminal, and elsewhere a line now and then. */
export async function atPlace<T>(
  text: string,
  options: Options,
  use: (opened: OpenPlace, run: RunOptions) => Promise<T>,
): Promise<T> {
  const { env, stderr } = process
  const opened = await openPlace(text, options['s3-file'] ?? options['site-file'] ?? env.MORAINE_SITE_FILE, env)
  let shown: { doing: string; at: number } | undefined
  const onProgress = ({ doing, doneBytes, totalBytes }: Progress): void => {
    const at = systemClock.monotonic()
    const isDone = doneBytes === totalBytes
    if (!isDone && shown?.doing === doing && at - shown.at < (stderr.isTTY ? REDRAW_MS : LOG_LINE_MS)) return
    shown = { doing, at }
    const line = `${doing}: ${Math.floor((100 * doneBytes) / totalBytes)}% of ${sizeInWords(totalBytes)}`
    stderr.write(stderr.isTTY ? ERASE_LINE + (isDone ? '' : line) : `${line}\n`)
  }
  const signal = stopSignal()
  try {
    return await use(opened, { signal, onProgress })
  } catch (error) {
    if (stderr.isTTY) stderr.write(ERASE_LINE)
    throw signal.aborted && hasCode(error, 'ABORTED')
      ? new MoraineError('ABORTED', 'Stopped before the end. It is safe to run the command again.')
      : error
  } finally {
    await opened.close()
  }
}
