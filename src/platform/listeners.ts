import { ignore } from '../base/async.js'
import type { Subscription } from './ports.js'

/** In-process callbacks. Each runs in a microtask of its own, so it can neither re-enter nor fail the notifier. */
export class Listeners<Event> {
  readonly #entries = new Set<{ readonly topic: string; readonly callback: (event: Event) => void }>()

  add(topic: string, callback: (event: Event) => void): Subscription {
    const entry = { topic, callback }
    this.#entries.add(entry)
    return { close: () => void this.#entries.delete(entry) }
  }

  notify(matches: (topic: string) => boolean, event: Event): void {
    for (const entry of this.#entries) {
      if (!matches(entry.topic)) continue
      Promise.resolve()
        .then(() => this.#entries.has(entry) && entry.callback(event))
        .catch(ignore)
    }
  }

  clear(): void {
    this.#entries.clear()
  }
}
