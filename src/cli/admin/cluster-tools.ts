// The tools that only a cluster has. They need the servers' settings.

import { counted } from '../../base/counted.js'
import { stderrTelemetry } from '../../platform/telemetry.js'
import { onInstance } from '../../runtime/admin/instance.js'
import { deleteLock, listLocks, type ProcessLock } from '../../runtime/admin/locks.js'
import { deleteInstance, listInstances } from '../../runtime/admin/site-instances.js'
import { changeClusterSecret } from '../../runtime/cluster.js'
import { volumesInUse } from '../../runtime/volumes.js'
import { UsageError } from '../arguments.js'
import { SITE_FLAGS, siteOf } from '../server-command.js'
import { readPassword } from '../store-options.js'
import { conclude, print, type Tool, tool, YES } from './tool.js'

const NEW_SECRET = {
  new: {
    type: 'string',
    value: 'SECRET',
    help: 'env:VARIABLE, file:PATH or pass:TEXT. The site settings hold the present one',
  },
} as const

function printLocks(locks: readonly ProcessLock[]): 0 {
  return print(...locks.map(({ role, id, state }) => `${role} ${id} ${state}`))
}

export const CLUSTER_TOOLS: readonly Tool[] = [
  tool('locks', "List a cluster's processes and their locks", SITE_FLAGS, async (options) =>
    printLocks(await onInstance({ site: await siteOf(options) }, ({ ports }) => listLocks(ports.coordinator))),
  ),
  tool(
    'deleteLock NAME',
    'Make a process give up its work and join again',
    { ...SITE_FLAGS, ...YES },
    async (options, [name]) => {
      const place = { site: await siteOf(options) }
      printLocks(await onInstance(place, ({ ports }) => deleteLock(ports.coordinator, name!, options.yes === true)))
      return conclude(options.yes, 'Deleted.')
    },
  ),
  tool('instances', 'List the instances in etcd', SITE_FLAGS, async (options) => {
    const found = await listInstances(await siteOf(options))
    return print(...found.map(({ name, id = '-', processes }) => `${name} ${id} ${processes} running`))
  }),
  tool(
    'deleteInstance NAME',
    "Remove another, stopped instance's keys and logs",
    { ...SITE_FLAGS, ...YES },
    async (options, [name]) => {
      const { keys, logs } = await deleteInstance(await siteOf(options), name!, options.yes === true)
      print(`${name}: ${counted(keys, 'key')} and ${counted(logs, 'log')} go. Its files stay on its volumes.`)
      return conclude(options.yes, 'Deleted.')
    },
  ),
  tool('volumes', 'List the volumes in use, and fail if some files are out of reach', SITE_FLAGS, async (options) => {
    const volumes = await volumesInUse(await siteOf(options))
    for (const { uri, files, bytes, readFrom } of volumes) {
      const remark = readFrom === undefined ? ', NOT CONFIGURED' : readFrom === uri ? '' : `, read from ${readFrom}`
      print(`${uri}: ${counted(files, 'file')}, ${counted(bytes, 'byte')}${remark}`)
    }
    return volumes.every(({ readFrom }) => readFrom !== undefined) ? 0 : 1
  }),
  tool(
    'changeSecret --new SECRET',
    'Change instance.secret of a stopped cluster',
    { ...SITE_FLAGS, ...NEW_SECRET },
    async (options) => {
      const next = await readPassword(options.new)
      if (next === undefined) throw new UsageError('--new is needed.')
      await changeClusterSecret(await siteOf(options), next, stderrTelemetry('info'))
      return print('Changed the secret. Give the new one to every server, and start them.')
    },
  ),
]
