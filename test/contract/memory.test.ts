import { MemoryBus } from '../../src/platform/memory/bus.js'
import { inlineCompressor } from '../../src/platform/memory/compressor.js'
import { MemoryCoordinator } from '../../src/platform/memory/coordinator.js'
import { MemoryJournal } from '../../src/platform/memory/journal.js'
import { VirtualClock } from '../../src/platform/memory/virtual-clock.js'
import { MemoryVolume } from '../../src/platform/memory/volume.js'
import { systemClock } from '../../src/platform/system.js'
import { busContract } from './bus.contract.js'
import { clockContract } from './clock.contract.js'
import { compressorContract } from './compressor.contract.js'
import { coordinatorContract } from './coordinator.contract.js'
import { journalContract } from './journal.contract.js'
import { volumeContract } from './volume.contract.js'

busContract('memory', async () => {
  const port = new MemoryBus(systemClock)
  return { port, close: () => port.close() }
})
coordinatorContract('memory', async () => ({ port: new MemoryCoordinator(systemClock) }))
coordinatorContract(
  'memory, with lasting leases',
  async () => ({ port: new MemoryCoordinator(systemClock, { leasesExpire: false }) }),
  { leasesExpire: false },
)
journalContract('memory', async () => ({ port: new MemoryJournal({ recordBytesMax: 1000 }) }))
volumeContract('memory', async () => ({ port: new MemoryVolume() }))
compressorContract('inline', async () => ({ port: inlineCompressor }))
clockContract('virtual', async () => {
  const port = new VirtualClock()
  return { port, drive: (work) => port.runUntil(work) }
})
