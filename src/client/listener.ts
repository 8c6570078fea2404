/** An actor, usually the parent, that is sent every event that a machine emits. */
export interface Listener<Event> {
  send(event: Event): void
}

interface Enqueue<Event> {
  (action: () => void): void
  emit(event: Event): void
}

export function announce<Event>(
  enqueue: Enqueue<NoInfer<Event>>,
  listener: Listener<Event> | undefined,
  event: Event,
): void {
  enqueue.emit(event)
  if (listener) enqueue(() => listener.send(event))
}
