import { once } from 'node:events'
import { createServer } from 'node:http'
import { ConnectionError, Garner, RateLimitError, TimeoutError } from 'garner-llm'
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest'

// As in an ES module bundle.
beforeAll(() => {
  vi.doMock('undici', () => {
    throw new Error('Dynamic require of "node:assert" is not supported')
  })
  return () => vi.doUnmock('undici')
})

async function clientOf(handle, options = {}) {
  const handler = vi.fn(handle)
  const server = createServer(handler).listen(0, '127.0.0.1')
  await once(server, 'listening')
  const baseUrl = `http://127.0.0.1:${server.address().port}`
  const g = new Garner({ baseUrl, apiKey: 'key', bufferPath: ':memory:', maxRetries: 0, ...options })
  onTestFinished(async () => {
    await g.close()
    server.close().closeAllConnections()
    vi.unstubAllEnvs()
  })
  return { g, handler, baseUrl }
}

test.for([
  ['a refusal', (_, response) => response.writeHead(429).end('{}'), RateLimitError, 50_000],
  ['a reset', (request) => request.socket.destroy(), ConnectionError, 50_000],
  ['no answer', () => {}, TimeoutError, 100],
  ['half a body', (_, response) => response.write('{'), TimeoutError, 100],
])('%s gives its usual error', async ([, handle, expected, timeout]) => {
  const { g } = await clientOf(handle, { timeout })
  await expect(g.account.get()).rejects.toThrow(expected)
})

test('close ends a request in flight', async () => {
  const { g, handler } = await clientOf(() => {})
  const failure = g.account.get().catch((error) => error)
  await expect.poll(() => handler.mock.calls.map(([{ url }]) => url), { timeout: 50_000 }).toContain('/v1/account')
  await g.close()
  expect(await failure).toMatchObject({ code: 'CLOSED' })
})

test('a proxy is never gone round', async () => {
  const { g, handler, baseUrl } = await clientOf((_, response) => response.end('{}'), { allowInsecureHttp: true })
  vi.stubEnv('HTTPS_PROXY', baseUrl)
  await expect(g.account.get()).rejects.toThrow(/HTTPS_PROXY is set.*Bundle as CommonJS/)
  expect(handler).not.toHaveBeenCalled()
})
