import { invalidArgument, MoraineError } from '../../base/errors.js'
import { EMPTY } from '../../data/bytes.js'
import type { FateExecutor } from '../../fate/executor.js'
import type { FateEnvironment } from '../../fate/operation.js'
import type { Transaction } from '../../fate/transaction.js'
import { isUserTableFile, newRestorePath } from '../../metadata/file-paths.js'
import * as calls from '../../protocol/backup-calls.js'
import { type Handler, handle, handleWithParts } from '../../protocol/handler.js'

export function backupHandlers({ ports, catalog, restores }: FateEnvironment, fate: FateExecutor): Handler[] {
  const openRestore = (id: string): Transaction => {
    const found = fate.open.find((each) => each.id === id && each.operation === calls.restoreBackup.name)
    if (found && !found.error) return found
    throw new MoraineError('ABORTED', 'The restore has ended')
  }
  return [
    handle(calls.readCatalog, async () => {
      const { system, namespaces, tables, users, site, configuration } = await catalog.read()
      return {
        system,
        namespaces: [...namespaces.values()],
        tables: [...tables.values()],
        users: [...users.values()],
        site: Object.fromEntries(Object.entries(site).filter(([name]) => name.startsWith('table.'))),
        volumes: configuration.get('instance.volumes'),
        now: Math.floor(ports.clock.now()),
      }
    }),
    handleWithParts(calls.readTableFile, async ({ path, offset, length }) => {
      if (!isUserTableFile(catalog.current, path))
        throw invalidArgument(`${JSON.stringify(path)} is no file of a table`)
      if (length > calls.PIECE_BYTES_MAX)
        throw invalidArgument(`At most ${calls.PIECE_BYTES_MAX} bytes are read at once`)
      return { value: {}, parts: [await ports.volume.read(path, offset, length)] }
    }),
    handle(calls.noteBackup, async ({ startedAt }) => {
      const now = ports.clock.now()
      await catalog.edit([], ({ system }) => {
        // A time that lies ahead came from a wrong clock, and must not hide every later backup.
        const isOutdone = system.backedUpAt !== undefined && system.backedUpAt >= startedAt && system.backedUpAt <= now
        return isOutdone ? undefined : { system: { ...system, backedUpAt: startedAt } }
      })
      return {}
    }),
    handle(calls.sendRestoreFile, async ({ id, kind, ...piece }, { parts: [bytes = EMPTY] }) => {
      await ports.journal.reserve?.requireRoom()
      const { sequence } = openRestore(id)
      const newPath = (): string => newRestorePath(catalog.current, ports.random, sequence, kind)
      return { path: await restores.of(id).receive({ ...piece, bytes }, newPath) }
    }),
    handle(calls.continueRestore, ({ id, plan }) => {
      const delivery = restores.of(openRestore(id).id)
      delivery.hear()
      delivery.plan ??= plan
      return {}
    }),
  ]
}
