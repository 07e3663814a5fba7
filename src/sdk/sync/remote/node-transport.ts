import { setMaxListeners } from 'node:events'
import type { IncomingMessage } from 'node:http'
import type { Socket } from 'node:net'
import type { buildConnector, Dispatcher, Pool } from 'undici'
import { ConnectionError } from '../../../core/protocol/errors'
import type { Server } from '../../options/server'
import type { Transport } from './types'

/** Node cannot unreference a connection that is still being made, so this bounds how long one delays an exit. */
const CONNECT_TIMEOUT_MS = 5000
const PROXY_VARIABLES = ['HTTPS_PROXY', 'https_proxy', 'HTTP_PROXY', 'http_proxy']

/** Node's own `fetch` ignores the proxy variables, and its requests keep the process alive, so it is not used here. */
export async function openNodeTransport(server: Server): Promise<Transport> {
  // undici installs its own agent behind the application's `fetch`, unless Node's copy has been loaded first.
  void globalThis.Response
  const undici = await import('undici').catch(() => undefined)
  // In a bundle, a second try at a module that failed gives its empty exports.
  if (!undici?.Agent) return openNodeHttp(server)
  const { origin } = server
  // Destroying the dispatcher leaves the connections that are still being made, so a signal ends those.
  const closing = new AbortController()
  setMaxListeners(0, closing.signal)
  const dispatcher = createDispatcher(undici, server, closing.signal)
  return {
    async fetch(url, { redirect: _, ...init }) {
      const path = url.slice(origin.length)
      const reply = await dispatcher.request({ ...init, origin, path, headersTimeout: 0, bodyTimeout: 0 })
      return { status: reply.statusCode, headers: { get: (name) => reply.headers[name] }, body: reply.body }
    },
    close() {
      closing.abort()
      return dispatcher.destroy()
    },
  }
}

/** undici calls `ref` on a socket for each request, so that method is disabled too. */
function unrefPermanently(given: unknown): void {
  const socket = given as Socket | null | undefined
  if (socket?.unref) socket.unref().ref = () => socket
}

function createDispatcher(undici: typeof import('undici'), server: Server, closed: AbortSignal): Dispatcher {
  const timeout = Math.min(server.timeoutMs, CONNECT_TIMEOUT_MS)
  // The type asks for an address too, which the connector supplies.
  const socketOptions = { signal: closed, timeout } as buildConnector.BuildOptions
  const createPool = (origin: string | URL, options: Pool.Options) => {
    const open = typeof options.connect === 'function' ? options.connect : undici.buildConnector(socketOptions)
    const connect: buildConnector.connector = (target, callback) => {
      const connecting = open(target, (...outcome) => {
        unrefPermanently(outcome[1])
        callback(...outcome)
      })
      unrefPermanently(connecting)
    }
    return new undici.Pool(origin, { ...options, connect })
  }
  if (!server.mayUseProxy) return new undici.Agent({ factory: createPool })
  try {
    // Proxies commonly tunnel to port 443 alone, so plain HTTP is forwarded instead.
    const options = { factory: createPool, clientFactory: createPool, proxyTls: socketOptions, proxyTunnel: false }
    return new undici.EnvHttpProxyAgent(options)
  } catch {
    // The cause would show the proxy's URL, password and all.
    throw new ConnectionError('HTTPS_PROXY or HTTP_PROXY is not the URL of a proxy')
  }
}

/** undici needs `require`, so it cannot load in an ES module bundle. This stand-in refuses to bypass a proxy. */
async function openNodeHttp({ origin, mayUseProxy }: Server): Promise<Transport> {
  const proxy = mayUseProxy && PROXY_VARIABLES.find((name) => process.env[name])
  const fix = 'Bundle as CommonJS, or define `require` in the bundle'
  if (proxy) throw new ConnectionError(`${proxy} is set, but undici could not be loaded. ${fix}`)
  const client = await (origin.startsWith('https:') ? import('node:https') : import('node:http'))
  // Without keep-alive, no request meets a connection that the server has just closed.
  const agent = new client.Agent({ keepAlive: false })
  return {
    async fetch(url, { method, headers, body, signal }) {
      const reply = await new Promise<IncomingMessage>((resolve, reject) => {
        const request = client.request(origin, { agent, path: url.slice(origin.length), method, headers, signal })
        request.on('socket', (socket) => socket.unref())
        request.on('response', resolve).on('error', reject).end(body)
      })
      return { status: reply.statusCode ?? 0, headers: { get: (name) => reply.headers[name] }, body: reply }
    },
    close: () => agent.destroy(),
  }
}
