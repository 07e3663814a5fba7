/**
 * The ways in which a program can reach Garner. Each starts one worker from Garner's options and the vendor's URL:
 *
 * - `connect(callOptions)` gives the `baseURL` and `fetch` for a vendor's client, `sideFetch` for requests that ask for
 *   no answer, and `call(params, send, sendPing)`, which goes around each call and resolves to `{ response }`.
 * - `flush()` does the work that has come due, and `close()` ends the worker.
 */

import { setImmediate as nextTurn } from 'node:timers/promises'
import { Garner } from 'garner-llm'
import { startProxy } from '../../../src/tools/proxy'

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

/** A client of the proxy can send only tags. Its other options are those of a rule in `sites`, which a tag selects. */
async function throughProxy(options, vendorUrl) {
  const optIns = ['singleTurn', 'keepWarm', 'memoize']
  const rules = Object.fromEntries(optIns.map((name) => [`${name}=true`, { [name]: true }]))
  const g = new Garner({ ...options, sites: { ...rules, ...options.sites } })
  await g.ready()
  let onTheirWay = 0
  const onRequest = () => onTheirWay--
  // An SDK's error quotes the path, so the upstreams are named to keep each path as it is without the proxy.
  const upstreams = Object.fromEntries(['v1', 'chat', 'responses'].map((name) => [name, `${vendorUrl}/${name}`]))
  const proxy = await startProxy({ garner: g, upstreams, onRequest, logger: options.logger })

  /** A request that is aborted or cut off before it reaches the proxy is one that no proxy could count or answer. */
  async function untilArrived() {
    while (onTheirWay > 0) await nextTurn()
  }
  const fetchWithTags = (tags) => (url, init) => {
    const late = new AbortController()
    init.signal?.addEventListener('abort', () => untilArrived().then(() => late.abort()))
    onTheirWay++
    return fetch(url, {
      ...init,
      headers: [...new Headers(init.headers), ['x-garner-tags', tags]],
      signal: late.signal,
    })
  }
  return {
    connect({ tags, ...callOptions }) {
      const pairs = [...Object.entries(tags), ...optIns.map((name) => [name, callOptions[name]])]
      const tagged = fetchWithTags(pairs.flatMap(([name, value]) => (value ? `${name}=${value}` : [])).join())
      return { baseURL: proxy.url, fetch: tagged, sideFetch: tagged, call: callDirectly }
    },
    flush: () => g.flush(),
    async close() {
      await untilArrived()
      await proxy.close()
      await g.close()
    },
  }
}

export const WAYS = {
  'g.call': inProcess((g, callOptions) => ({ fetch, call: callThrough(g, callOptions) })),
  // It sees each tenant's key for itself, so it is given no scope.
  'g.fetch': inProcess((g, { scope, ...callOptions }) => ({ fetch: g.with(callOptions).fetch, call: callDirectly })),
  'g.fetch inside g.call': inProcess((g, callOptions) => ({ fetch: g.fetch, call: callThrough(g, callOptions) })),
  proxy: throughProxy,
}
