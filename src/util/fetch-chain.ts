/**
 * A request can reach Garner more than once: `g.fetch` may be the global `fetch` that it sends through, or lie beneath
 * another Garner's. The async context shows which functions a request is already passing through.
 */

import { AsyncLocalStorage } from 'node:async_hooks'

type Fetch = typeof fetch

/** One send that is waiting for its response. */
interface Hop {
  /** Set where the request went to a global `fetch`. */
  global?: Fetch
  /** Set where a Garner is counting the request. */
  counted?: { body: unknown }
}

/** Sockets and timers keep a context alive, so its list is emptied once the response has come. */
const storage = new AsyncLocalStorage<Hop[]>()

/** This one is older than any Garner, so it leads to none. Requests to it skip the storage, which slows promises. */
const fetchAtImport = globalThis.fetch

const listHops = () => storage.getStore() ?? []

async function sendAsHop(hop: Hop, send: Fetch, args: Parameters<Fetch>): Promise<Response> {
  const hops = [...listHops(), hop]
  try {
    return await storage.run(hops, send, ...args)
  } finally {
    hops.length = 0
  }
}

/** Finds the global `fetch` for each request, since tracers and mocks may replace it at any time. */
export class GlobalFetch {
  /** The global `fetch` as it was when this object was made, then as it was for its parents. */
  private readonly earlier: Fetch[]
  private readonly leadsBack = new WeakSet<Fetch>()

  constructor(parent?: GlobalFetch) {
    this.earlier = [globalThis.fetch, ...(parent?.earlier ?? [])]
  }

  /** The newest global `fetch` that has not been seen to bring a request back here. */
  find(): Fetch {
    for (const { global } of listHops()) if (global) this.leadsBack.add(global)
    const found = [globalThis.fetch, ...this.earlier].find((each) => !this.leadsBack.has(each)) ?? fetchAtImport
    return found === fetchAtImport ? found : (...args) => sendAsHop({ global: found }, found, args)
  }
}

/** Sends through `inner`, and tells any Garner beneath it that the request is already counted. */
export const markAsCounted = (inner: Fetch): Fetch =>
  inner === fetchAtImport ? inner : (...args) => sendAsHop({ counted: { body: args[1]?.body } }, inner, args)

/** An inner `fetch` may also make a call of its own, such as a moderation check, which has another body. */
export function isCountedAbove(body: string): boolean {
  const hops = listHops()
  return hops.some(
    ({ counted }, at) => counted && (counted.body === body || typeof counted.body !== 'string' || hops[at + 1]?.global),
  )
}
