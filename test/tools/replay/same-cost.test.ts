import { expect, test } from 'vitest'
import { openGarner, START } from '../../sdk/client/support'
import { user, words } from '../simulator/support'
import { CLAUDE, replay } from './support'

const messages = [user(words(3000))]
const toClaude = (fields = {}) => ({ model: CLAUDE, max_tokens: 200, messages, ...fields })
const toChat = (model, fields = {}) => ({ model, messages, ...fields })
const toGemini = { model: 'gemini-2.5-flash', contents: words(3000) }
const toConverse = (modelId) => ({ modelId, messages: [user([{ text: words(3000) }])] })

const COUNTS = { input_tokens: 3000, output_tokens: 100 }
const message = (usage = {}, fields = {}) => ({
  type: 'message',
  content: [{ type: 'text', text: 'Yes.' }],
  stop_reason: 'end_turn',
  usage: { ...COUNTS, ...usage },
  ...fields,
})
const completion = (usage = {}, fields = {}) => ({
  choices: [{ message: { role: 'assistant', content: 'Yes.' }, finish_reason: 'stop' }],
  usage: { prompt_tokens: 3000, completion_tokens: 100, ...usage },
  ...fields,
})
const generated = (usage) => ({
  candidates: [{ content: { parts: [{ text: 'Yes.' }] }, finishReason: 'STOP' }],
  usageMetadata: { promptTokenCount: 3000, candidatesTokenCount: 100, ...usage },
})
const conversed = (fields = {}) => ({
  output: { message: { role: 'assistant', content: [{ text: 'Yes.' }] } },
  stopReason: 'end_turn',
  usage: { inputTokens: 3000, outputTokens: 100 },
  ...fields,
})
const refusal = (category) =>
  message({ output_tokens: 0 }, { content: [], stop_reason: 'refusal', stop_details: { category } })
const opening = (usage = {}) => ({ type: 'message_start', message: message({ output_tokens: 1, ...usage }) })
const OVERLOADED = { type: 'error', error: { type: 'overloaded_error', message: 'Overloaded' } }
const AUDIO = { prompt_tokens_details: { audio_tokens: 1000 }, completion_tokens_details: { audio_tokens: 60 } }
const audio = (tokenCount) => [{ modality: 'AUDIO', tokenCount }]
const step = (type, fields = {}) => ({ type, ...COUNTS, ...fields })

/** Calls that used no cache, so that the simulated bill must equal the logged one too. A list is a stream. */
const UNCACHED = {
  'Claude at list prices': [toClaude(), message()],
  'Claude in fast mode': [toClaude({ model: 'claude-opus-4-6' }), message({ speed: 'fast' })],
  'Claude in the US only': [toClaude(), message({ inference_geo: 'us' })],
  'another Claude than was asked for': [toClaude(), message({}, { model: 'claude-opus-4-6' })],
  'an advisor': [
    toClaude(),
    message({ iterations: [step('message'), step('advisor_message', { model: 'claude-opus-4-6' })] }),
  ],
  'two steps of one model': [
    toClaude(),
    message({ input_tokens: 6000, output_tokens: 200, iterations: [step('message'), step('message')] }),
  ],
  'a refusal that is free': [toClaude(), refusal('cyber')],
  'a refusal that is billed': [toClaude(), refusal('bio')],
  "Claude's stream": [
    toClaude({ stream: true }),
    [opening({ inference_geo: 'us' }), { type: 'message_delta', delta: {}, usage: { output_tokens: 100 } }],
  ],
  'the priority tier': [toChat('gpt-5.4'), completion({}, { service_tier: 'priority' })],
  'priority that was asked for and not given': [
    toChat('gpt-5.4', { service_tier: 'priority' }),
    completion({}, { service_tier: 'default' }),
  ],
  'a Chat stream on the flex tier': [
    toChat('gpt-5.4', { stream: true, stream_options: { include_usage: true } }),
    [{ choices: [{ delta: { content: 'Yes.' } }], service_tier: 'flex' }, completion({}, { choices: [] })],
  ],
  'a Responses stream on the flex tier': [
    { model: 'gpt-5.4', input: words(3000), stream: true },
    [{ type: 'response.completed', response: { object: 'response', service_tier: 'flex', output: [], usage: COUNTS } }],
  ],
  "OpenAI's audio": [toChat('gpt-audio'), completion(AUDIO)],
  "Gemini's audio": [toGemini, generated({ promptTokensDetails: audio(1000) })],
  "Gemini's priority tier": [toGemini, generated({ trafficType: 'ON_DEMAND_PRIORITY' })],
  'a regional profile on Bedrock': [toConverse('eu.anthropic.claude-sonnet-4-6'), conversed()],
  "Bedrock's flex tier": [toConverse('us.amazon.nova-pro-v1:0'), conversed({ serviceTier: { type: 'flex' } })],
}

/** Calls whose bill the simulator can't know. */
const OTHERS = {
  'writes at both TTLs': [
    toClaude(),
    message({
      input_tokens: 0,
      cache_creation_input_tokens: 3000,
      cache_creation: { ephemeral_1h_input_tokens: 2000 },
    }),
  ],
  'cached audio': [
    toGemini,
    generated({ cachedContentTokenCount: 2000, promptTokensDetails: audio(1000), cacheTokensDetails: audio(500) }),
  ],
  "DeepSeek's cache hits": [
    toChat('deepseek-v4-flash'),
    completion({ prompt_cache_hit_tokens: 2000, prompt_cache_miss_tokens: 1000 }),
  ],
  'the cost that OpenRouter states': [toChat('anthropic/claude-sonnet-4.6'), completion({ cost: 0.05 })],
  'a stream that broke off': [toClaude({ stream: true }), [opening(), OVERLOADED]],
}

/** The report of a Garner that has made these calls. */
async function report(calls) {
  const { g } = openGarner({ now: () => START })
  for (const [request, response] of calls) {
    const isStream = Array.isArray(response)
    const result = await g.call(request, async () => (isStream ? toStream(response) : response))
    if (isStream) for await (const _ of result.response);
  }
  await g.flush()
  return g.telemetry.getSummary(1)
}

async function* toStream(events) {
  yield* events
}

const replayCalls = (calls) => replay(calls.map(([request, response]) => ({ timestamp: START, request, response })))

test.for(Object.entries({ ...UNCACHED, ...OTHERS }))('a report and a replay agree on %s', async ([name, call]) => {
  const { cost_usd, cost_without_caching_usd, calls_without_price } = await report([call])
  const { data } = await replayCalls([call])
  expect(calls_without_price).toBe(0)
  expect(data.logged_usage.cost_usd.logged).toBeCloseTo(cost_usd, 8)
  if (name in UNCACHED) expect(data.cost_usd.no_caching).toBeCloseTo(cost_without_caching_usd, 8)
})

test('a call that failed costs nothing in either, and one with no known price is in neither', async () => {
  const calls = [
    [toClaude(), OVERLOADED],
    [toClaude({ stream: true }), [OVERLOADED]],
    [toChat('gpt-5.4'), { error: { code: 'rate_limit_exceeded' } }],
    [
      { model: 'gpt-5.4', input: words(3000) },
      { object: 'response', status: 'failed', output: [], usage: null },
    ],
    [toConverse('us.amazon.nova-pro-v1:0'), { name: 'ThrottlingException', $metadata: { httpStatusCode: 429 } }],
    [toClaude(), message({ service_tier: 'priority' })],
    [toClaude(), message()],
  ]
  const { cost_usd, calls_without_price } = await report(calls)
  const { data, diagnostics } = await replayCalls(calls)
  expect(data).toMatchObject({ calls: 1, set_aside: { failed: 5 }, skipped: { unpriced: calls_without_price } })
  expect(data.cost_usd.as_logged).toBeCloseTo(cost_usd, 8)
  expect(diagnostics).toContainEqual(expect.objectContaining({ message: expect.stringContaining("this call's tier") }))
})

test('the tier scales every row, with its pings, and the findings', async () => {
  const replayOn = (speed) => {
    const request = toClaude({ model: 'claude-opus-5', system: words(3000), messages: [user('Why?')], temperature: 1 })
    const times = [0, 10, 20, 30, 40, 50, 60, 70, 80, 90, 7 * 60_000]
    return replay(times.map((ms, at) => ({ timestamp: START + ms, request, response: answerOn(speed, at) })))
  }
  const answerOn = (speed, at) => message({ speed }, { content: [{ type: 'text', text: `Number ${at}.` }] })
  const [standard, fast] = [await replayOn('standard'), await replayOn('fast')]
  expect(Object.keys(fast.data.cost_usd)).toEqual(expect.arrayContaining(['fixed_pings', 'garner_stagger']))
  for (const [policy, usd] of Object.entries<number>(standard.data.cost_usd)) {
    expect(fast.data.cost_usd[policy], policy).toBeCloseTo(2 * usd, 8)
  }
  const wasted = ({ diagnostics }) => diagnostics.find(({ code }) => code === 'STAGGER_OFF').observed_usd
  expect(wasted(fast) / wasted(standard)).toBeCloseTo(2, 1)
})

test("audio is priced where the log keeps the usage beside the response, and a gateway's alias is no model", async () => {
  const [request, response] = UNCACHED["OpenAI's audio"]
  const { usage, ...bare } = response
  const { cost_usd } = await report([[request, response]])
  for (const row of [
    { timestamp: START, request, response: { ...bare, model: 'our-voice' }, usage },
    { startTime: START, call_type: 'completion', ...request, metadata: { usage_object: usage } },
  ]) {
    expect((await replay([row])).data.cost_usd.as_logged).toBeCloseTo(cost_usd, 8)
  }
})

test("a call on the application's own Gemini cache is billed by its usage, and is left out without any", async () => {
  const request = { ...toGemini, contents: 'Why?', config: { cachedContent: 'cachedContents/handbook' } }
  const call = [request, generated({ cachedContentTokenCount: 2990 })]
  const { data } = await replayCalls([call, [request, undefined]])
  expect(data).toMatchObject({ calls: 1, skipped: { incomplete: 1, refused: 0 } })
  expect(data.cost_usd.as_logged).toBeCloseTo((await report([call])).cost_usd, 8)
})

test.for([
  ['a tier', [toClaude(), message({ service_tier: 'priority' })], false],
  ['a model', [toClaude({ model: 'claude-unheard-9' }), message()], true],
  ['both', [toClaude({ model: 'claude-unheard-9' }), message({ service_tier: 'priority' })], true],
])('--model is advised only where the model has no price: %s has none', async ([, call, isAdvised]) => {
  const { nextActions } = await replayCalls([call])
  expect(nextActions).toEqual([expect.stringContaining(isAdvised ? '--model' : 'standard tier')])
})
