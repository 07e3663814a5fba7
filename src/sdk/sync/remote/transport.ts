import { PREFERS_OWN_FETCH } from '../../../core/util/platform'
import type { Server } from '../../options/server'
import { openNodeTransport } from './node-transport'
import type { Transport } from './types'

interface DenoGlobal {
  createHttpClient(options: { proxy: { url: string } }): { close(): void }
}

const PLAIN_PROXY_VARIABLES = ['HTTP_PROXY', 'http_proxy', 'ALL_PROXY', 'all_proxy']

/**
 * Bun and Deno send even a request for localhost through the proxy, which would expose the API key. Neither has an
 * option for no proxy, so the server itself is given as the proxy.
 */
function avoidProxy(origin: string): Transport {
  const client = (globalThis as { Deno?: DenoGlobal }).Deno?.createHttpClient({ proxy: { url: origin } })
  const direct: object = client ? { client } : { proxy: origin }
  return { fetch: (url, init) => fetch(url, { ...init, ...direct }), close: () => client?.close() }
}

/** Chooses how requests reach the server on this runtime. */
export async function openTransport(server: Server): Promise<Transport> {
  if (!PREFERS_OWN_FETCH) return openNodeTransport(server)
  if (!server.mayUseProxy && PLAIN_PROXY_VARIABLES.some((name) => process.env[name])) return avoidProxy(server.origin)
  // Workers refuse a `fetch` that is called as a method of another object.
  return { fetch: (url, init) => fetch(url, init) }
}
