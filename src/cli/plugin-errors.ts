import { placeInPlugin } from '../platform/local/modules.js'
import type { Telemetry } from '../platform/ports.js'

/**
 * Lets a server outlive what a plug-in on its event loop throws from a timer, or leaves rejected. Any other such error
 * still ends the process. A program that embeds a store keeps this choice for itself.
 */
export function survivePluginErrors(telemetry: Telemetry): void {
  const onError = (error: unknown): void => {
    const place = placeInPlugin(error)
    if (!place) {
      process.off('uncaughtException', onError)
      process.nextTick(() => {
        throw error
      })
      return
    }
    // The message is withheld, as it may quote a cell or a password.
    telemetry.log('error', 'A plug-in threw an error that nothing caught', {
      ...place,
      type: String(Object(error).constructor?.name),
    })
  }
  process.on('uncaughtException', onError)
}
