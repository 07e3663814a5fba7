import { setImmediate as nextTurn } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { garner } from '../../vendors/streams/support'
import { ANSWER } from './faults/answer'
import { markersIn, toClaude } from './support'

const newParams = () => toClaude({ tools: [{ name: 'look_up', input_schema: { type: 'object', required: ['id'] } }] })
const newOptions = () => ({
  tags: { team: 'search' },
  scope: 'mine',
  memoize: { ttlSeconds: 60 },
  provider: { provider: 'anthropic', model: 'claude-sonnet-5-5' },
})

function editParams(params) {
  params.messages[0].content = 'Another question.'
  params.messages.push({ role: 'assistant', content: 'An answer.' })
  params.tools[0].input_schema.required.pop()
  params.tools.push({ type: 'web_search_20250305', name: 'web_search' })
  delete params.system
  Object.assign(params, { model: 'gpt-6.2-sol', max_tokens: 0 })
}

function editOptions(options) {
  options.tags.team = 'billing'
  options.scope = 'theirs'
  options.memoize.ttlSeconds = 0.001
  options.provider.model = 'claude-haiku-4-5'
}

/** A vendor that reads the request at once, as `JSON.stringify` in a callback does, and answers later. */
function createVendor({ refusesMarkers = false } = {}) {
  const sent = []
  async function send(params) {
    const isRefused = refusesMarkers && markersIn(params) > 0
    sent.push(JSON.stringify(params))
    await nextTurn()
    if (isRefused) throw Object.assign(new Error('Unknown field cache_control'), { status: 400 })
    return structuredClone(ANSWER)
  }
  return { send, sent }
}

const slowStore = () => ({ get: () => nextTurn(), set() {} })

test.each([
  ['a plain call', {}, {}],
  ['a call that is retried', {}, { refusesMarkers: true }],
  ['a call that waits for the memo store', { memoStorage: slowStore() }, {}],
  ['a call that waits and is retried', { memoStorage: slowStore() }, { refusesMarkers: true }],
  ['an observed call', { mode: 'observe' }, {}],
])('%s is sent and recorded as it was made, though its arguments are edited at once', async (_, settings, vendor) => {
  async function run(edit) {
    const { g, recorded } = garner({ bufferPath: ':memory:', memoStorageTimeout: 10_000, ...settings })
    const { send, sent } = createVendor(vendor)
    const [params, options] = [newParams(), newOptions()]
    const call = g.call(params, send, options)
    edit(params, options)
    await call
    return { sent, events: (await recorded()).map(({ event_id, id, ...event }) => event) }
  }
  const edited = await run((params, options) => [editParams(params), editOptions(options)])
  expect(edited).toEqual(await run(() => {}))
  expect([edited.sent.length, edited.events.length]).toEqual([vendor.refusesMarkers ? 2 : 1, 1])
})

test('a view keeps the options that it was made with', async () => {
  const { g, clock, recorded } = garner()
  const { send } = createVendor()
  const options = newOptions()
  const view = g.with(options)
  editOptions(options)
  await view.call(newParams(), send)
  clock.now += 1000
  expect((await view.call(newParams(), send)).memoized).toBe(true)
  expect((await recorded())[0]).toMatchObject({ model: 'claude-sonnet-5-5', tags: { team: 'search' } })
})
