import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'
import { expect, onTestFinished, test } from 'vitest'
import { ADMIN_KEY, client, garner, serve } from '../../server/support'
import { event, times } from '../../service/fixtures'
import { application, ask, inHome, isolate } from './support'

isolate()

/** In an outage this passes requests on and loses the answers, so the server counts events that the worker keeps. */
async function startGateway(target) {
  const gateway = { isDown: false, url: '' }
  const server = createServer(async (request, response) => {
    const { method, url, headers } = request
    const body = method === 'POST' ? Buffer.concat(await request.toArray()) : undefined
    const passed = Object.entries(headers).filter(([name]) => /^(authorization|content-(type|encoding))$/.test(name))
    const answer = await fetch(target + url, { method, body, headers: passed })
    const content = answer.body ? await text(answer.body) : ''
    if (gateway.isDown) response.writeHead(502).end()
    else response.writeHead(answer.status, { 'content-type': 'application/json' }).end(content)
  })
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve))
  onTestFinished(() => void server.close().closeAllConnections())
  gateway.url = `http://127.0.0.1:${server.address().port}`
  return gateway
}

test.for(['a file', 'memory'])(
  'two outages overflow a buffer in %s, and every call is accounted for',
  async (place) => {
    const server = await serve({ now: () => Date.now() })
    const gateway = await startGateway(server.url)
    const warnings = []
    const { g, send } = await application('file', {
      baseUrl: gateway.url,
      apiKey: ADMIN_KEY,
      bufferPath: place === 'memory' ? ':memory:' : inHome('worker.db'),
      bufferMaxSize: 10,
      maxRetries: 0,
      logger: { warn: (message) => warnings.push(message) },
    })
    const countOverflows = () => warnings.filter((message) => message.includes('bufferMaxSize')).length
    for (const outage of [1, 2]) {
      gateway.isDown = true
      for (let index = 0; index < 40; index++) {
        await send(ask(`Question ${index}?`, { system: 'Hi.' }))
        if (index % 8 === 7) await g.flush()
      }
      expect(countOverflows()).toBe(outage)
      gateway.isDown = false
      // A management call sends what waits, even during a backoff.
      await g.telemetry.getSummary()
      expect(await g.flush()).toBe(0)
    }

    const report = (...args) => garner('report', '--url', server.url, '--key', ADMIN_KEY, ...args)
    const { current } = (await report('--json')).json.data
    expect(current).toMatchObject({ calls: 80, calls_without_usage: 0, dropped: { folded_calls: 60, lost_calls: 0 } })
    const { stdout, stderr } = await report()
    expect(stdout).toMatch(/Dropped calls, counted in totals only +60/)
    expect(stderr).toMatch(/Counted in totals only: 60 calls between/)
    expect((await report('--csv', '--by', 'model')).stdout).toMatch(/folded_calls,lost_calls.*\n.*,60,0,0,20/)
  },
)

test('a report names lost calls and the pooled tag', async () => {
  const { server, run } = await application('server')
  const at = new Date().toISOString()
  const calls = times(520, (user) => event({ timestamp: at, tags: { team: 'a', user: `${user}` } }))
  const events = [...calls, { event_id: 'loss', dropped: [{ count: 7, from: at, to: at }] }]
  await client(server.url)('POST /v1/ingest', { events })
  const { stdout, stderr } = await run('report', '--by', 'tag:team')
  expect(stdout).toMatch(/^a +520 /m)
  expect(stderr).toContain('Missing from every figure: 7 calls at')
  expect(stderr).toContain('The tag user had too many values to keep apart, so user=(other) holds 20 calls')
})

test("with a worker's key, a report says how to make one that may read", async () => {
  const server = await serve()
  const { key } = await server.newKey('ingest', 'manifest:read')
  const { code, stderr } = await garner('report', '--url', server.url, '--key', key)
  expect([code, stderr]).toEqual([1, expect.stringContaining('garner keys create NAME --scopes telemetry:read')])
  expect(stderr).not.toContain('--db')
})
