import { nodeModules } from '../../platform/local/modules.js'
import type { ModuleLoader, Telemetry } from '../../platform/ports.js'
import { backgroundClock } from '../../platform/system.js'
import { NodeLoopGuard } from './loop-guard.js'
import { PluginPool } from './plugin-pool.js'

/** How a real server process runs plug-ins: iterators in threads, and the rest under guard. */
export function serverModules(telemetry: Telemetry): ModuleLoader & { close(): void } {
  const ports = { clock: backgroundClock, telemetry }
  const threads = new PluginPool(ports)
  const guard = new NodeLoopGuard(ports)
  return {
    ...nodeModules,
    threads,
    guard,
    close(): void {
      threads.close()
      guard.close()
    },
  }
}
