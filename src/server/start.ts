import { createServer } from 'node:http'
import { getRequestListener } from '@hono/node-server'
import { MINUTE_MS } from '../core/util/time'
import { type AppOptions, createApp, type GarnerApp } from './app'
import { listen } from './listen'

/** Longer than a load balancer's usual minute, so that it never sends on a connection that is being closed. */
const KEEP_ALIVE_MS = 65_000
/** A client that sends its request slowly is cut off after this long. */
const REQUEST_MS = MINUTE_MS
/** On closing, the last answers get this long to leave before their connections are cut. */
const LINGER_MS = 1000

/** The options of `startServer`. */
export interface ServerOptions extends AppOptions {
  /** The port to listen on. Default: any free one. */
  port?: number
  /** The address to listen on. Default: `127.0.0.1`, which only this machine can reach. */
  host?: string
}

/** A server that is listening. `startServer` makes one. */
export interface GarnerServer extends Omit<GarnerApp, 'fetch'> {
  /** What to give the SDK as `baseUrl`. */
  url: string
}

/**
 * Opens the database and serves Garner's API and dashboard, as `garner serve` does.
 *
 * @example
 * const server = await startServer({ db: 'garner.db', port: 8787 })
 * if (server.createdAdminKey) console.log(`Keep this key: ${server.createdAdminKey}`)
 */
export async function startServer({ port = 0, host, ...options }: ServerOptions): Promise<GarnerServer> {
  const server = createServer({ keepAliveTimeout: KEEP_ALIVE_MS, requestTimeout: REQUEST_MS })
  // The first admin key is shown only once, so it must not be made by a start that then finds its port taken.
  const origin = await listen(server, port, host || '127.0.0.1')
  const opening = createApp(options)

  async function answer(request: Request) {
    const response = await (await opening).fetch(request)
    if (!server.listening) response.headers.set('connection', 'close')
    return response
  }
  // The server may share its process, whose Request and Response must stay the platform's own.
  server.on('request', getRequestListener(answer, { overrideGlobalObjects: false }))

  let closed: Promise<void> | undefined
  async function close() {
    const ended = new Promise((resolve) => server.close(resolve))
    const app = await opening.catch(() => undefined)
    await app?.close()
    server.closeIdleConnections()
    const cutOff = setTimeout(() => server.closeAllConnections(), LINGER_MS)
    await ended
    clearTimeout(cutOff)
  }

  const { createdAdminKey } = await opening.catch(async (error) => {
    await close()
    throw error
  })
  const url = origin + (options.basePath ?? '').replace(/\/$/, '')
  return { url, createdAdminKey, close: () => (closed ??= close()) }
}
