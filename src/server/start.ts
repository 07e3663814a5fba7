import { createServer } from 'node:http'
import { getRequestListener } from '@hono/node-server'
import { type AppOptions, createApp, type GarnerApp } from './app'
import { listen } from './listen'

/** Longer than a load balancer's usual minute, so that it never sends on a connection that is being closed. */
const KEEP_ALIVE_MS = 65_000
const REQUEST_MS = 60_000
/** For the last answers to leave. */
const LINGER_MS = 1000

export interface ServerOptions extends AppOptions {
  /** A free one unless given. */
  port?: number
  /** Loopback unless given. */
  host?: string
}

export interface GarnerServer extends Omit<GarnerApp, 'fetch'> {
  /** What to give the SDK as `baseUrl`. */
  url: string
}

export async function startServer({ port = 0, host, ...options }: ServerOptions): Promise<GarnerServer> {
  const server = createServer({ keepAliveTimeout: KEEP_ALIVE_MS, requestTimeout: REQUEST_MS })
  // The port comes first: were it taken after the first admin key had been made, nobody would see that key.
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
    await opening.then(
      (app) => app.close(),
      () => {},
    )
    server.closeIdleConnections()
    const cutOff = setTimeout(() => server.closeAllConnections(), LINGER_MS)
    await ended
    clearTimeout(cutOff)
  }

  const { createdAdminKey } = await opening.catch(async (error) => {
    await close()
    throw error
  })
  return {
    url: origin + (options.basePath ?? '').replace(/\/$/, ''),
    createdAdminKey,
    close: () => (closed ??= close()),
  }
}
