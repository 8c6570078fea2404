import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { threadPoolCompressor } from '../../src/platform/local/compressor.js'
import { FolderCoordinator } from '../../src/platform/local/coordinator.js'
import { CoordinatorLog } from '../../src/platform/local/coordinator-log.js'
import { FolderJournal } from '../../src/platform/local/journal.js'
import { FolderVolume } from '../../src/platform/local/volume.js'
import { backgroundClock, systemClock } from '../../src/platform/system.js'
import { clockContract } from './clock.contract.js'
import { compressorContract } from './compressor.contract.js'
import { coordinatorContract } from './coordinator.contract.js'
import { journalContract } from './journal.contract.js'
import { volumeContract } from './volume.contract.js'

function inFolder<Port extends { close(): Promise<void> }>(open: (directory: string) => Port | Promise<Port>) {
  return async () => {
    const directory = await mkdtemp(join(tmpdir(), 'moraine-'))
    const port = await open(directory)
    return { port, close: () => port.close().then(() => rm(directory, { recursive: true })) }
  }
}

// The sizes are tiny so that the contracts cross compactions, segment ends and evictions.
coordinatorContract(
  'folder',
  inFolder(async (directory) => {
    await CoordinatorLog.format(join(directory, 'log'))
    return FolderCoordinator.open(join(directory, 'log'), { slackBytes: 500 })
  }),
  { leasesExpire: false },
)
journalContract(
  'folder',
  inFolder((directory) => new FolderJournal(directory, { segmentBytes: 100 })),
)
volumeContract(
  'folder',
  inFolder((directory) => new FolderVolume(directory, { openFilesMax: 4 })),
)
compressorContract('thread pool', async () => ({ port: threadPoolCompressor }))
clockContract('system', async () => ({ port: systemClock }))
clockContract('background', async () => ({ port: backgroundClock }))
