import type { IncomingMessage } from 'node:http'
import type { Server } from '../../options/server'
import { ConnectionError } from '../../protocol/errors'

const PROXY_VARIABLES = ['HTTPS_PROXY', 'https_proxy', 'HTTP_PROXY', 'http_proxy']

export interface Reply {
  statusCode: number
  headers: Record<string, string | string[] | undefined>
  body: AsyncIterable<Buffer>
}

/** The part of undici's dispatcher that Garner uses. */
export interface Transport {
  request(options: {
    origin: string
    path: string
    method: string
    headers: Record<string, string>
    body: string | undefined
    signal: AbortSignal
    headersTimeout: 0
    bodyTimeout: 0
  }): Promise<Reply>
  destroy(): Promise<void>
}

/**
 * Node's own client, for an ES module bundle: undici cannot load there, for want of `require`. It knows no proxy, and
 * must not go round one.
 */
export async function plainTransport(server: Server): Promise<Transport> {
  const proxy = server.mayUseProxy && PROXY_VARIABLES.find((name) => process.env[name])
  if (proxy) {
    throw new ConnectionError(
      `${proxy} is set, but undici could not be loaded. Bundle as CommonJS, or define \`require\` in the bundle`,
    )
  }
  const client = await (server.origin.startsWith('https:') ? import('node:https') : import('node:http'))
  // Without keep-alive, no request meets a connection that the server has just closed.
  const agent = new client.Agent({ keepAlive: false })
  return {
    async request({ origin, path, method, headers, body, signal }) {
      const reply = await new Promise<IncomingMessage>((resolve, reject) => {
        client
          .request(origin, { agent, path, method, headers, signal }, resolve)
          .on('socket', (socket) => socket.unref())
          .on('error', reject)
          .end(body)
      })
      return { statusCode: reply.statusCode ?? 0, headers: reply.headers, body: reply }
    },
    destroy: async () => agent.destroy(),
  }
}
