import { afterEach, expect, test, vi } from 'vitest'
import * as event from '../../../../src/core/protocol/event'
import * as faithfulJson from '../../../../src/core/util/faithful-json'
import * as outcome from '../../../../src/learning/planner/outcome'
import * as plan from '../../../../src/learning/planner/plan'
import { Preparer } from '../../../../src/sdk/client/prepare'
import * as answers from '../../../../src/sdk/memo/answers'
import * as codec from '../../../../src/sdk/memo/codec'
import { CallbackRegistry } from '../../../../src/sdk/memo/history'
import * as memoizable from '../../../../src/sdk/memo/memoizable'
import { MemoStore } from '../../../../src/sdk/memo/store'
import * as options from '../../../../src/sdk/options/call-options'
import * as otel from '../../../../src/sdk/otel/metrics'
import { ManifestCache } from '../../../../src/sdk/sync/manifests'
import { Recorder } from '../../../../src/sdk/sync/recorder'
import { SqliteBuffer } from '../../../../src/storage/sqlite-buffer'
import { Meter } from '../../../../src/vendors/billing/meter'
import { anthropic } from '../../../../src/vendors/formats/anthropic'
import * as refusals from '../../../../src/vendors/formats/refusals'
import { Hasher } from '../../../../src/vendors/prompt/hasher'
import * as detect from '../../../../src/vendors/routing/detect'
import * as http from '../../../../src/vendors/streams/http'
import * as iterators from '../../../../src/vendors/streams/iterators'
import { OpenStreams } from '../../../../src/vendors/streams/open-streams'
import * as result from '../../../../src/vendors/streams/result'
import { collect, garner, sse } from '../../../vendors/streams/support'
import { deepFreeze, toClaude } from '../support'
import { ANSWER } from './answer'
import { EVENTS, jsonResponse, MESSAGES_URL, post, streamResponse, succeeds, throws } from './support'

afterEach(() => vi.restoreAllMocks())

const PLAIN = deepFreeze(toClaude())
const STREAMED = deepFreeze(toClaude({ stream: true }))
const REFUSAL = Object.assign(new Error('max_tokens is too large'), { status: 400 })

async function* events(error = undefined) {
  yield* EVENTS
  if (error) throw error
}

const called = async (g, params, vendor) => (await g.call(params, vendor, {})).response
const fetched = (g, params, vendor) => g.wrapFetch(vendor)(MESSAGES_URL, post(params))
const rejection = (promise) =>
  promise.then(
    () => 'no error',
    (error) => error,
  )

/** Each way of calling: the vendor's answer, what the application does, and what it must end up with. */
const WAYS = {
  call: [() => ANSWER, (g, vendor) => called(g, PLAIN, vendor), ANSWER],
  'call, streamed': [() => events(), async (g, vendor) => collect(await called(g, STREAMED, vendor)), EVENTS],
  'call, iterable': [
    () => ({ [Symbol.asyncIterator]: () => events() }),
    async (g, vendor) => collect(await called(g, STREAMED, vendor)),
    EVENTS,
  ],
  'call, refused': [() => throws(REFUSAL), (g, vendor) => rejection(called(g, PLAIN, vendor)), REFUSAL],
  'call, stream that breaks': [
    () => events(REFUSAL),
    async (g, vendor) => rejection(collect(await called(g, STREAMED, vendor))),
    REFUSAL,
  ],
  fetch: [() => jsonResponse(), async (g, vendor) => (await fetched(g, PLAIN, vendor)).json(), ANSWER],
  'fetch, streamed': [streamResponse, async (g, vendor) => (await fetched(g, STREAMED, vendor)).text(), sse(...EVENTS)],
  'fetch, refused': [
    () => jsonResponse(400, 'No.'),
    async (g, vendor) => (await fetched(g, PLAIN, vendor)).json(),
    'No.',
  ],
  'fetch, failed': [() => Promise.reject(REFUSAL), (g, vendor) => rejection(fetched(g, PLAIN, vendor)), REFUSAL],
}

const STEPS = [
  ['check the options', options, 'readCallOptions'],
  ['parse the body', faithfulJson, 'parseFaithfully'],
  ['detect the format', detect, 'detect'],
  ['look for OpenTelemetry', otel, 'findOpenTelemetry'],
  ['serialize the request', memoizable, 'readMemoizable'],
  ['fingerprint', memoizable, 'computeFingerprint'],
  ['check the request again', memoizable, 'digestMemoizable'],
  ['judge the callback', CallbackRegistry.prototype, 'wantsResponse'],
  ['look in memory', MemoStore.prototype, 'inMemory'],
  ['look in the store', MemoStore.prototype, 'inStorage'],
  ['revive an answer', codec, 'decode'],
  ['find the manifest', ManifestCache.prototype, 'get'],
  ['read', anthropic, 'read'],
  ['hash', Hasher.prototype, 'text'],
  ['plan', plan, 'planCall'],
  ['write', anthropic, 'write'],
  ['remember the plan', outcome, 'noteSent'],
  ['judge a refusal', refusals, 'findBlamedFields'],
  ['watch a result', result, 'watchResult'],
  ['watch a response', http, 'wrapResponse'],
  ['hold a stream open', OpenStreams.prototype, 'add'],
  ['let a stream go', OpenStreams.prototype, 'delete'],
  ['dress a response', iterators, 'shadow'],
  ['read the usage', Meter.prototype, 'usage', 'get'],
  ["read a stream's usage", Meter.prototype, 'event'],
  ['read the answer', answers, 'readAnswer'],
  ['calibrate', Preparer.prototype, 'calibrate'],
  ['encode the answer', codec, 'encode'],
  ['keep the answer', MemoStore.prototype, 'put'],
  ['record', Recorder.prototype, 'record'],
  ['build the event', event, 'createEvent'],
  ['store the event', SqliteBuffer.prototype, 'append'],
]

test.each(STEPS)('a fault at the step "%s" changes the outcome of no call', async (_, owner, name, access) => {
  const { g, warnings } = garner({ bufferPath: ':memory:' })
  const memoizing = (scope) => g.with({ memoize: true, scope })
  const views = Object.keys(WAYS).map(memoizing)
  const repeating = memoizing('repeats')
  await succeeds(repeating)
  const fault = vi.spyOn(owner, name, access).mockImplementation(() => throws())

  for (const [index, [way, [answer, use, expected]]] of Object.entries(WAYS).entries()) {
    for (const view of [g, views[index]]) {
      const vendor = vi.fn(answer)
      const got = await use(view, vendor)
      expect([way, got, vendor.mock.calls.length]).toEqual([way, expected, 1])
      if (expected === REFUSAL) expect(got).toBe(REFUSAL)
    }
  }
  expect(await called(repeating, PLAIN, () => ANSWER)).toEqual(ANSWER)
  await g.close()

  expect(fault).toHaveBeenCalled()
  expect(warnings.length, String(warnings)).toBeLessThanOrEqual(1)
})

test.each(STEPS.filter(([, , name]) => ['detect', 'read', 'planCall', 'write', 'noteSent'].includes(name)))(
  'after a fault at "%s" the vendor gets the very request, and the next call is edited again',
  async (_, owner, name) => {
    const { g } = garner({ bufferPath: ':memory:' })
    const fault = vi.spyOn(owner, name).mockImplementation(() => throws())
    expect((await succeeds(g, PLAIN)).sent).toBe(PLAIN)
    const [inner, init] = [vi.fn(async () => jsonResponse()), post(PLAIN)]
    await g.wrapFetch(inner)(MESSAGES_URL, init)
    expect(inner.mock.calls[0][1]).toEqual(init)
    fault.mockRestore()
    expect((await succeeds(g, PLAIN)).sent).not.toBe(PLAIN)
  },
)
