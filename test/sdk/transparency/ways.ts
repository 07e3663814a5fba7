/**
 * The ways in which a program can reach Garner. Each starts one worker from Garner's options and the vendor's URL:
 *
 * - `connect(callOptions)` gives the `baseURL` and `fetch` for a vendor's client, `sideFetch` for requests that ask for
 *   no answer, and `call(params, send, sendPing)`, which goes around each call and resolves to `{ response }`.
 * - `flush()` does the work that has come due, and `close()` ends the worker.
 */

import { Garner } from 'garner-llm'

const callDirectly = async (params, send) => ({ response: await send(params) })

export const withoutGarner = async (_options, baseURL) => ({
  connect: () => ({ baseURL, fetch, sideFetch: fetch, call: callDirectly }),
  async flush() {},
  async close() {},
})

const inProcess = (connect) => async (options, baseURL) => {
  const g = new Garner(options)
  await g.ready()
  return {
    connect: (callOptions) => ({ baseURL, sideFetch: g.with(callOptions).fetch, ...connect(g, callOptions) }),
    flush: () => g.flush(),
    close: () => g.close(),
  }
}

const callThrough = (g, callOptions) => (params, send, sendPing) =>
  g.call(params, send, { ...callOptions, keepWarm: callOptions.keepWarm && sendPing })

export const WAYS = {
  'g.call': inProcess((g, callOptions) => ({ fetch, call: callThrough(g, callOptions) })),
  // It sees each tenant's key for itself, so it is given no scope.
  'g.fetch': inProcess((g, { scope, ...callOptions }) => ({ fetch: g.with(callOptions).fetch, call: callDirectly })),
  'g.fetch inside g.call': inProcess((g, callOptions) => ({ fetch: g.fetch, call: callThrough(g, callOptions) })),
}
