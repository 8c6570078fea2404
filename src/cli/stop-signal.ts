/** Fires on SIGTERM or SIGINT. The same signal a second time ends the process at once. */
export function stopSignal(): AbortSignal {
  const stop = new AbortController()
  for (const name of ['SIGTERM', 'SIGINT']) process.once(name, () => stop.abort())
  return stop.signal
}
