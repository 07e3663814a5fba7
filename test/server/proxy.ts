import { connect, createServer } from 'node:net'
import { onTestFinished } from 'vitest'
import { listen } from '../../src/server/listen'

/** A loopback proxy in front of PostgreSQL that can stop passing bytes while every connection stays open. */
export async function proxyPostgres(databaseUrl: string) {
  const target = new URL(databaseUrl)
  const sockets = new Set<ReturnType<typeof connect>>()
  const state = { isFrozen: false, trap: undefined }

  const server = createServer({ allowHalfOpen: true }, (near) => {
    const far = connect({ port: Number(target.port || 5432), host: target.hostname, allowHalfOpen: true })
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from)
      from.setNoDelay().on('error', () => {})
      from.on('end', () => state.isFrozen || to.destroy())
      from.on('data', (bytes) => {
        if (state.isFrozen) return
        const passed = from === near ? state.trap?.(bytes) : undefined
        to.write(bytes.subarray(0, passed))
        if (passed !== undefined) state.isFrozen = true
      })
    }
  })
  const { host } = new URL(await listen(server as never, 0, '127.0.0.1'))
  onTestFinished(() => {
    server.close()
    for (const socket of sockets) socket.destroy()
  })

  return {
    url: Object.assign(new URL(databaseUrl), { host }).href,
    state,
    /** Freezes at the statement that holds `text`: before its first byte, or with only its last bytes missing. */
    freezeAt(text: string, where: string) {
      state.trap = (bytes) => (bytes.includes(text) ? (where === 'before' ? 0 : bytes.length - 30) : undefined)
    },
  }
}
