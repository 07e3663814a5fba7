import { once } from 'node:events'
import { Redis } from 'ioredis'
import { createClient } from 'redis'

const RECONNECT_MS = 10
const ignore = () => undefined

/** Each gives a connected client, and the way to close it. */
export const connect = {
  async ioredis(url, options = {}) {
    const client = new Redis(url, { retryStrategy: () => RECONNECT_MS, ...options }).on('error', ignore)
    await once(client, 'ready')
    return { client, close: () => client.disconnect() }
  },
  async redis(url, options = {}) {
    const client = createClient({ url, socket: { reconnectStrategy: RECONNECT_MS }, ...options }).on('error', ignore)
    await client.connect()
    return { client, close: () => client.destroy() }
  },
}

export const LIBRARIES = Object.keys(connect)
