import { once } from 'node:events'

const RECONNECT_MS = 10
const ignore = () => undefined

/** Each gives a connected client, and the way to close it. A process loads only the library that it uses. */
export const connect = {
  async ioredis(url, options = {}) {
    const { Redis } = await import('ioredis')
    const client = new Redis(url, { retryStrategy: () => RECONNECT_MS, ...options }).on('error', ignore)
    await once(client, 'ready')
    return { client, close: () => client.disconnect() }
  },
  async redis(url, options = {}) {
    const { createClient } = await import('redis')
    const client = createClient({ url, socket: { reconnectStrategy: RECONNECT_MS }, ...options }).on('error', ignore)
    await client.connect()
    return { client, close: () => client.destroy() }
  },
}

export const LIBRARIES = Object.keys(connect)
