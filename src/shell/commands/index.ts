import type { CommandFamily } from '../command.js'
import { ACTIVITY_COMMANDS } from './activity.js'
import { BULK_COMMANDS } from './bulk.js'
import { config } from './config.js'
import { fate } from './fate.js'
import { GREP_COMMANDS } from './grep.js'
import { HELP_COMMANDS } from './help.js'
import { HISTORY_COMMANDS } from './history.js'
import { ITERATOR_COMMANDS } from './iterators.js'
import { NAMESPACE_COMMANDS } from './namespaces.js'
import { PERMISSION_COMMANDS } from './permissions.js'
import { PLUGIN_COMMANDS } from './plugins.js'
import { PROFILE_COMMANDS } from './profiles.js'
import { RESHAPE_COMMANDS } from './reshape.js'
import { countCells, maxrow, scan } from './scan.js'
import { SESSION_COMMANDS } from './session.js'
import { UPKEEP_COMMANDS } from './table-upkeep.js'
import { TABLE_COMMANDS } from './tables.js'
import { TABLET_COMMANDS } from './tablets.js'
import { trace } from './trace.js'
import { USER_COMMANDS } from './users.js'
import { WRITE_COMMANDS } from './write.js'

/** Parsing, help and completion all come from this table. */
export const COMMAND_FAMILIES: readonly CommandFamily[] = [
  { title: 'Data', commands: [scan, ...GREP_COMMANDS, maxrow, countCells, ...WRITE_COMMANDS] },
  {
    title: 'Tables',
    commands: [
      ...TABLE_COMMANDS,
      config,
      ...TABLET_COMMANDS,
      ...RESHAPE_COMMANDS,
      ...UPKEEP_COMMANDS,
      fate,
      ...BULK_COMMANDS,
    ],
  },
  { title: 'Snapshots and deleted tables', commands: HISTORY_COMMANDS },
  { title: 'Namespaces', commands: NAMESPACE_COMMANDS },
  { title: 'Iterators', commands: [...ITERATOR_COMMANDS, ...PROFILE_COMMANDS, ...PLUGIN_COMMANDS] },
  { title: 'Users', commands: [...USER_COMMANDS, ...PERMISSION_COMMANDS] },
  { title: 'Servers', commands: [...ACTIVITY_COMMANDS, trace] },
  { title: 'The shell', commands: [...HELP_COMMANDS, ...SESSION_COMMANDS] },
]
