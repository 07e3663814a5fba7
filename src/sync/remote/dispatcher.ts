import type { Socket } from 'node:net'
import type { buildConnector, Pool } from 'undici'
import type { Server } from '../../options/server'
import { ConnectionError } from '../../protocol/errors'
import { plainTransport, type Transport } from './plain-transport'

/** Node cannot let go of a connection that is still being made, so this bounds how long one delays an exit. */
const CONNECT_TIMEOUT_MS = 5000

/** undici takes hold of a socket again for each request, so `ref` has to go too. */
function letGo(given: unknown): void {
  const socket = given as Socket | null | undefined
  if (socket?.unref) socket.unref().ref = () => socket
}

function unheld(connect: buildConnector.connector): buildConnector.connector {
  return (options, callback) =>
    letGo(
      connect(options, (...outcome) => {
        letGo(outcome[1])
        callback(...outcome)
      }),
    )
}

/** Connections that do not keep the process alive. `closed` also ends those that are still being made. */
export async function openDispatcher(server: Server, closed: AbortSignal): Promise<Transport> {
  // undici installs its own agent behind the application's `fetch`, unless Node's copy has been loaded first.
  void globalThis.Response
  const undici = await import('undici').catch(() => undefined)
  // In a bundle, a second try at a module that failed gives its empty exports.
  if (!undici?.Agent) return plainTransport(server)
  const timeout = Math.min(server.timeoutMs, CONNECT_TIMEOUT_MS)
  // The type asks for an address too, which the connector supplies.
  const socketOptions = { signal: closed, timeout } as buildConnector.BuildOptions
  const pool = (origin: string | URL, options: Pool.Options) => {
    const connect = typeof options.connect === 'function' ? options.connect : undici.buildConnector(socketOptions)
    return new undici.Pool(origin, { ...options, connect: unheld(connect) })
  }
  if (!server.mayUseProxy) return new undici.Agent({ factory: pool })
  try {
    // Plain HTTP is forwarded, since proxies commonly tunnel to port 443 alone.
    const options = { factory: pool, clientFactory: pool, proxyTls: socketOptions, proxyTunnel: false }
    return new undici.EnvHttpProxyAgent(options)
  } catch {
    // The cause would show the proxy's URL, password and all.
    throw new ConnectionError('HTTPS_PROXY or HTTP_PROXY is not the URL of a proxy')
  }
}
