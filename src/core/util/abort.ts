type Signal = AbortSignal | null | undefined

interface Relay {
  listeners: Set<() => void>
  callAll(): void
}

const relays = new WeakMap<AbortSignal, Relay>()

function createRelay(): Relay {
  const listeners = new Set<() => void>()
  function callAll() {
    for (const listener of listeners) listener()
  }
  return { listeners, callAll }
}

/**
 * Calls `listener` when `signal` aborts, until the returned function is called. A burst often shares one signal, and
 * Node warns of a leak at a signal's eleventh listener, so each gets only one.
 */
export function onAbort(signal: Signal, listener: () => void): () => void {
  if (!signal) return () => {}
  const relay = relays.get(signal) ?? createRelay()
  relays.set(signal, relay)
  const { listeners, callAll } = relay
  if (listeners.size === 0) signal.addEventListener('abort', callAll)
  listeners.add(listener)
  return () => {
    listeners.delete(listener)
    // Node keeps a signal from `AbortSignal.any` or `AbortSignal.timeout` in memory for as long as it has a listener.
    if (listeners.size === 0) signal.removeEventListener('abort', callAll)
  }
}

/** Gives what `work` gives, or undefined as soon as `signal` aborts. */
export function unlessAborted<T>(work: Promise<T>, signal: Signal): Promise<T | undefined> {
  if (!signal) return work
  return new Promise((resolve, reject) => {
    if (signal.aborted) resolve(undefined)
    const stopListening = onAbort(signal, () => resolve(undefined))
    work.then(resolve, reject).finally(stopListening)
  })
}
