import { execFile } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs'
import { createConnection, createServer } from 'node:net'
import { join, resolve } from 'node:path'
import { promisify } from 'node:util'
import { build } from 'esbuild'
import { redisMemoStorage } from 'garner-llm/redis'
import { afterAll, beforeAll, onTestFinished } from 'vitest'
import { connect } from './clients'

export const ENTRY = { version: 1, text: 'Größe \u0000 \ud800 "🌾"', parts: [1, null, { b: true, a: false }] }

/** A key prefix of the test's own on the shared Redis, and a plain client to look at it with. */
export async function redisArea(url) {
  const prefix = `garner-test-${randomUUID()}:`
  const { client: admin, close } = await connect.ioredis(url)
  const keys = async () => (await admin.scanStream({ match: `${prefix}*`, count: 1000 }).toArray()).flat().sort()
  onTestFinished(async () => {
    await Promise.all((await keys()).map((key) => admin.del(key)))
    close()
  })
  return { prefix, admin, keys }
}

export async function openRedisStore(library, url, prefix, clientOptions = {}) {
  const { client, close } = await connect[library](url, clientOptions)
  onTestFinished(close)
  return { client, store: redisMemoStorage(client, { prefix }) }
}

/** Stands in front of Redis, so that a test can make it hang or stop without disturbing its other users. */
export async function redisProxy(target) {
  const url = new URL(target)
  const upstream = { host: url.hostname, port: Number(url.port || 6379) }
  const sockets = new Set()
  let stopped = false
  const server = createServer((near) => {
    if (stopped) return near.resetAndDestroy()
    const far = createConnection(upstream)
    for (const socket of [near, far]) sockets.add(socket.on('error', () => socket.destroy()))
    near.pipe(far).pipe(near)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  url.host = `127.0.0.1:${server.address().port}`
  function stop() {
    stopped = true
    for (const socket of sockets) socket.destroy()
    sockets.clear()
  }
  onTestFinished(() => {
    stop()
    server.close()
  })
  return {
    url: url.href,
    stop,
    hang() {
      for (const socket of sockets) socket.cork()
    },
    resume() {
      for (const socket of sockets) socket.uncork()
    },
    restart() {
      stopped = false
    },
  }
}

/** Resolves on a client's event, whatever errors it reports meanwhile. */
export const nextEvent = (client, name) => new Promise((resolve) => client.once(name, resolve))

/** Bundles worker.ts once for a test file, since a process loads one file far faster than hundreds of modules. */
export function useWorker() {
  let folder: string
  beforeAll(async () => {
    // Under node_modules, so that the worker finds the packages that are left out.
    mkdirSync('node_modules/.cache', { recursive: true })
    folder = mkdtempSync(resolve('node_modules/.cache/memo-worker-'))
    await build({
      entryPoints: ['test/sdk/memo/stores/worker.ts'],
      bundle: true,
      splitting: true,
      external: ['ioredis', 'redis', 'pg'],
      platform: 'node',
      format: 'esm',
      logLevel: 'error',
      outdir: folder,
      outExtension: { '.js': '.mjs' },
    })
  })
  afterAll(() => rmSync(folder, { recursive: true }))

  /** Runs the worker in a process of its own, and gives what it printed. */
  return async (job) => {
    const { stdout } = await promisify(execFile)(process.execPath, [join(folder, 'worker.mjs'), JSON.stringify(job)])
    return JSON.parse(stdout)
  }
}
