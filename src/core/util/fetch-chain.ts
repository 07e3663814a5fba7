/**
 * A request can reach Garner more than once: the application may have made `g.fetch` the global `fetch`, or passed it
 * to another Garner. To avoid loops and double counting, the async context lists the sends that a request is inside.
 */

import { AsyncLocalStorage } from 'node:async_hooks'
import { shareAcrossCopies } from './across-copies'
import { attempt } from './guard'
import { asObject } from './json'

type Fetch = typeof fetch
type Arguments = Parameters<Fetch>

/** One send that is waiting for its response. */
interface Hop {
  /** Set where the request went to a global `fetch`. */
  global?: { send: Fetch; args: Arguments }
  /** Set where a Garner is counting the request. */
  counted?: { body: unknown }
}

/** Sockets and timers keep an async context alive, so each list is emptied once its response has arrived. */
const storage = shareAcrossCopies('hops', () => new AsyncLocalStorage<Hop[]>())

/**
 * This `fetch` existed before any Garner, so it cannot call one. Requests to it skip the storage, which slows promises.
 */
const fetchAtImport = shareAcrossCopies('fetch', () => globalThis.fetch)

const lastHops = new WeakSet<object>()

/** Says that `send` goes straight to the network, so that requests to it skip the storage too. */
export const markAsLastHop = (send: object): void => void lastHops.add(send)

const listHops = () => storage.getStore() ?? []

async function sendAsHop(hop: Hop, send: Fetch, args: Arguments): Promise<Response> {
  const hops = [...listHops(), hop]
  try {
    return await storage.run(hops, send, ...args)
  } finally {
    hops.length = 0
  }
}

const readUrl = ([input]: Arguments) => attempt(() => String(asObject(input).url ?? input))

/** Only a body that is text can be compared without using it up. */
function isSameRequest(one: Arguments, other: Arguments): boolean {
  const bodies = [one[1]?.body, other[1]?.body]
  const bodiesDiffer = bodies.every((body) => typeof body === 'string') && bodies[0] !== bodies[1]
  return !bodiesDiffer && readUrl(one) === readUrl(other)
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
  find(request: Arguments): Fetch {
    const passed = listHops().flatMap(({ global }) => global ?? [])
    // One that makes a request of its own, such as a moderation check, is skipped only for that request.
    for (const { send, args } of passed) if (isSameRequest(args, request)) this.leadsBack.add(send)
    const isOpen = (each: Fetch) => !this.leadsBack.has(each) && !passed.some(({ send }) => send === each)
    const send = [globalThis.fetch, ...this.earlier].find(isOpen) ?? fetchAtImport
    return send === fetchAtImport ? send : (...args) => sendAsHop({ global: { send, args } }, send, args)
  }
}

/** Sends through `inner`, and tells any Garner beneath it, or a proxy's, that the request is already counted. */
export const markAsCounted = (inner: Fetch): Fetch =>
  (inner === fetchAtImport || lastHops.has(inner)) && !process.env.GARNER_PROXY_URL
    ? inner
    : (...args) => sendAsHop({ counted: { body: args[1]?.body } }, inner, args)

/** Whether this code runs beneath a send that some Garner counts. */
export const isBeingCounted = () => listHops().some(({ counted }) => counted)

/**
 * Whether an outer Garner is already counting this request. The bodies are compared because a `fetch` in between may
 * make a request of its own, such as a moderation check, which must be counted separately.
 */
export function isCountedAbove(body: string): boolean {
  const hops = listHops()
  return hops.some(
    ({ counted }, at) => counted && (counted.body === body || typeof counted.body !== 'string' || hops[at + 1]?.global),
  )
}
