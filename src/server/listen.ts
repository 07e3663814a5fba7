import { once } from 'node:events'
import type { Server } from 'node:http'
import type { AddressInfo } from 'node:net'
import { GarnerError } from '../core/protocol/errors'
import { describeError } from '../core/util/warnings'

/** Resolves to the origin that the server listens on. */
export async function listen(server: Server, port: number, host: string): Promise<string> {
  await once(server.listen(port, host), 'listening').catch((cause) => {
    throw new GarnerError(`Cannot listen on port ${port}: ${describeError(cause)}`, { code: 'CANNOT_LISTEN', cause })
  })
  const { address, family, port: bound } = server.address() as AddressInfo
  return `http://${family === 'IPv6' ? `[${address}]` : address}:${bound}`
}
