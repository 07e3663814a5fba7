import { execFile } from 'node:child_process'
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { promisify } from 'node:util'
import { buildSync } from 'esbuild'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { EVENT_STREAM, garner, JSON_TYPE, messageEnd, messageStart, opensAndWaits, serve, sse } from './support'

let built: string
beforeAll(() => {
  // Under node_modules, so that the child finds SQLite. Other packages are bundled, which loads much faster.
  mkdirSync('node_modules/.cache', { recursive: true })
  built = mkdtempSync(resolve('node_modules/.cache/streams-'))
  buildSync({
    entryPoints: ['test/vendors/streams/child.ts'],
    bundle: true,
    external: ['pg'],
    platform: 'node',
    format: 'esm',
    logLevel: 'error',
    outfile: join(built, 'child.mjs'),
  })
})
afterAll(() => rmSync(built, { recursive: true }))

/** The child's unhandled rejections, and what a later process finds in its file. */
async function run(scenario, answer) {
  const { g, bufferPath } = garner({ now: Date.now })
  const { url } = await serve(answer)
  const { stdout } = await promisify(execFile)(process.execPath, [join(built, 'child.mjs'), scenario, url, bufferPath])
  await g.flush()
  return { unhandled: JSON.parse(stdout), summary: await g.telemetry.getSummary(1) }
}

test('a process that exits in mid-stream stores what it had seen', async () => {
  expect(await run('exits in mid-stream', opensAndWaits)).toMatchObject({
    unhandled: [],
    summary: { calls: 1, usage: { cache_read_tokens: 500 } },
  })
})

test('a stream that is never read does not keep the process alive, and is counted', async () => {
  const whole = (response) => response.writeHead(200, EVENT_STREAM).end(sse(messageStart(), ...messageEnd()))
  expect(await run('never reads', whole)).toMatchObject({
    unhandled: [],
    summary: { calls: 1, calls_without_usage: 1 },
  })
})

test('a stream error that nobody handles stays unhandled, once', async () => {
  const overloaded = (response) => response.writeHead(529, JSON_TYPE).end('{"error":{"message":"Overloaded"}}')
  const { unhandled } = await run('ignores an error, with no Garner', overloaded)
  expect(unhandled).toEqual([expect.stringContaining('Overloaded')])
  expect(await run('ignores an error', overloaded)).toMatchObject({ unhandled, summary: { calls: 1, failed_calls: 1 } })
})
