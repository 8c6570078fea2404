import type { Subscription } from '../platform/ports.js'

export function closeOnAbort(subscription: Subscription, signal: AbortSignal): void {
  if (signal.aborted) subscription.close()
  else signal.addEventListener('abort', () => subscription.close(), { once: true })
}
