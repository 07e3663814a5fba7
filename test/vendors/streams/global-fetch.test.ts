import { setImmediate as nextTurn } from 'node:timers/promises'
import { signForBedrock } from 'garner-llm/bedrock'
import { afterEach, expect, test, vi } from 'vitest'
import { ANSWER } from '../../sdk/client/faults/answer'
import { toClaude } from '../../sdk/client/support'
import { garner, JSON_TYPE, serve } from './support'

const post = (params = toClaude()) => ({ method: 'POST', headers: JSON_TYPE, body: JSON.stringify(params) })
const serveAnswer = () => serve((response) => response.writeHead(200, JSON_TYPE).end(JSON.stringify(ANSWER)))
const install = (send) => vi.stubGlobal('fetch', send)

afterEach(() => vi.unstubAllGlobals())

/** Wraps the global `fetch` as a tracer does: it waits, and passes on a new Request. */
function trace() {
  const before = fetch
  const tracer = vi.fn(async (input, init) => {
    if (tracer.mock.calls.length > 50) throw new Error('The request loops.')
    await nextTurn()
    return before(new Request(input, init))
  })
  install(tracer)
  return tracer
}

/** Each sets up the global `fetch`, and may give another function to call. */
const ARRANGEMENTS = {
  'g.fetch is global': (g) => void install(g.fetch),
  'a view is global, and its Garner is called': (g) => install(g.with({}).fetch) && g.fetch,
  'a view is made after its Garner became global': (g) => install(g.fetch) && g.with({}).fetch,
  'such a view becomes global in turn': (g) => void (install(g.fetch) && install(g.with({}).fetch)),
  'each request makes a view': (g) => void install((...args) => g.with({}).fetch(...args)),
  'wrapFetch wraps the global fetch': (g) => void install(g.wrapFetch(fetch)),
  'wrapFetch wraps g.fetch': (g) => void (install(g.fetch) && install(g.wrapFetch(fetch))),
  'the Bedrock signer is global': (g) => void install(g.wrapFetch(signForBedrock())),
  'another Garner is global': (g, open) => install(open().fetch) && g.fetch,
  'two Garners are global in turn': (g, open) => void (install(g.fetch) && install(open().fetch)),
  'one Garner wraps another': (g, open) => g.wrapFetch(open().fetch),
}

test.each(Object.keys(ARRANGEMENTS).flatMap((name) => [0, 1, 2].map((tracers) => [name, tracers])))(
  'where %s, under %i tracers, each call is sent and counted once',
  async (name, tracers) => {
    const opened = []
    const open = () => opened[opened.push(garner({ bufferPath: ':memory:' })) - 1].g
    const { url, requests } = await serveAnswer()
    const chosen = ARRANGEMENTS[name](open(), open)
    for (let count = 0; count < tracers; count++) trace()
    const send = async (path, init) => (await (chosen ?? fetch)(url + path, init)).json()
    await Promise.all([send('/v1/messages', post()), send('/v1/messages', post())])
    expect([await send('/v1/messages', post()), await send('/other', undefined)]).toEqual([ANSWER, ANSWER])
    expect(requests).toHaveLength(4)
    expect(requests[0].body + requests[1].body).toContain('cache_control')
    expect((await Promise.all(opened.map(({ recorded }) => recorded()))).flat()).toHaveLength(3)
  },
)

test.each([{}, { enabled: false }])('with %o, tracers on both sides see each later request once', async (options) => {
  const { url } = await serveAnswer()
  const beneath = trace()
  install(garner(options).g.fetch)
  const above = trace()
  await fetch(url)
  for (const tracer of [above, beneath]) tracer.mockClear()
  await fetch(`${url}/v1/messages`, post())
  expect([above.mock.calls.length, beneath.mock.calls.length]).toEqual([1, 1])
})

test('a global fetch that is installed later gets every request', async () => {
  const { g } = garner()
  const mock = vi.fn(async () => Response.json(ANSWER))
  install(mock)
  for (const _ of [1, 2]) await g.fetch('http://127.0.0.1/v1/messages', post())
  expect(mock).toHaveBeenCalledTimes(2)
})

test('a call that the inner fetch makes for itself is counted too', async () => {
  const { g, recorded } = garner()
  const { url } = await serveAnswer()
  const moderated = g.wrapFetch(async (input, init) => {
    await (await g.fetch(input, post(toClaude({ system: 'Is this polite?' })))).json()
    return fetch(input, init)
  })
  await (await moderated(`${url}/v1/messages`, post())).json()
  expect(await recorded()).toHaveLength(2)
})

test.each([
  ['another endpoint', '/v1/moderations', { input: 'Hello' }],
  ['the same endpoint', '/v1/messages', toClaude({ system: 'Is this polite?' })],
])('a global fetch that makes a call of its own to %s still gets later requests', async (_, path, params) => {
  const { g } = garner()
  const { url } = await serveAnswer()
  const before = fetch
  const guardrail = vi.fn(async (input, init) => {
    await (await g.fetch(url + path, post(params))).json()
    return before(input, init)
  })
  install(guardrail)
  for (const _ of [1, 2, 3]) await (await g.fetch(`${url}/v1/messages`, post())).json()
  expect(guardrail).toHaveBeenCalledTimes(3)
})
