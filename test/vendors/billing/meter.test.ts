import { GenerateContentResponse } from '@google/genai'
import { expect, onTestFinished, test, vi } from 'vitest'
import { createEvent } from '../../../src/core/protocol/event'
import { checkEvent } from '../../../src/core/protocol/schemas'
import { encode, ResponseClasses } from '../../../src/sdk/memo/codec'
import { buildHitEvent } from '../../../src/sdk/memo/hit-event'
import { loadPricesFor, sumEventDollars } from '../../../src/vendors/billing/event-prices'
import { Meter } from '../../../src/vendors/billing/meter'
import { planned, routeOf } from '../routing/support'

const WEDNESDAY_NOON = Date.UTC(2026, 11, 23, 12)
const messages = [{ role: 'user', content: 'Hey.' }]
const ask = (model, rest = {}) => ({ model, messages, ...rest })
const converse = (modelId, rest = {}) => ({
  modelId,
  messages: [{ role: 'user', content: [{ text: 'Hey.' }] }],
  ...rest,
})
const prompt = (model, rest = {}) => ({ model, contents: 'Hey.', ...rest })

// Every answer has 100,000 input tokens and no output unless it says otherwise, so it costs a tenth of the input price.
const tokens = { input_tokens: 100_000, output_tokens: 0 }
const claude = (usage = {}, rest = {}) => ({ type: 'message', content: [], usage: { ...tokens, ...usage }, ...rest })
const chat = (rest = {}, usage = {}) => ({ usage: { prompt_tokens: 100_000, completion_tokens: 0, ...usage }, ...rest })
const bedrock = (rest = {}) => ({ stopReason: 'end_turn', usage: { inputTokens: 100_000, outputTokens: 0 }, ...rest })
const gemini = (usage = {}, rest = {}) => ({ usageMetadata: { promptTokenCount: 100_000, ...usage }, ...rest })
const step = (type, model = undefined, rest = {}) => ({ type, model, ...tokens, ...rest })
const refusal = (category) => ({ stop_reason: 'refusal', stop_details: { category } })
const handover = (category) => ({ type: 'fallback', to: { model: 'claude-opus-4-8' }, trigger: { category } })
const fallback = { iterations: [step('message', 'claude-fable-5-2'), step('fallback_message', 'claude-opus-4-8')] }
const modality = (name, tokenCount) => [{ modality: name, tokenCount }]

/** An array stands for a stream's events. */
function measure(route, answer) {
  const meter = new Meter(route)
  if (Array.isArray(answer)) for (const event of answer) meter.event(event)
  else meter.whole(answer)
  return meter
}

/** The event as a service would hold it. */
async function record(request, answer, { at = WEDNESDAY_NOON, ...hints } = {}) {
  const route = request && routeOf(request, hints)
  const { provider = 'unknown', model = 'unknown' } = route ?? {}
  const base = { provider, model, blocks: [], fingerprint: null, memoized: false, manifest_version: null }
  const sent = createEvent(at, { ...base, ...measure(route, answer).charges(at) })
  const checked = checkEvent(JSON.parse(JSON.stringify(sent)))
  if (!('event' in checked)) throw new Error(checked.reason)
  await loadPricesFor([checked.event])
  return checked.event
}

const azure = { provider: 'azure' }
const ownPrices = (id) => ({ models: { [id]: { prices: { input: 7, output: 7 } } } })

// biome-ignore format: one case a line
const PRICED = [
  ['a router', 0.04, ask('router'), chat({ model: 'gpt-4.1-mini-2025-04-14' }), azure],
  ['a router that chose another model before', 0.2, ask('router'), chat({ model: 'gpt-4.1' }), { ...azure, namedModels: new Map([['router', 'gpt-4o']]) }],
  ["Bedrock's prompt router", 0.33, converse('arn:aws:bedrock:us-east-1:1:default-prompt-router/a'), bedrock({ trace: { promptRouter: { invokedModelId: 'arn:aws:bedrock:us-east-1:1:inference-profile/us.anthropic.claude-sonnet-4-6' } } })],
  ["OpenRouter's alias", 0.3, ask('~anthropic/claude-sonnet-latest'), chat({ model: 'anthropic/claude-4.6-sonnet-20260217' })],
  ["Gemini's alias", 0.15, prompt('gemini-flash-latest'), gemini({}, { modelVersion: 'gemini-3.5-flash' })],
  ['a revision of the same model', 0.03, prompt('gemini-2.5-flash'), gemini({}, { modelVersion: 'gemini-2.5-flash-001' })],
  ['a bare alias', 0.5, ask('gpt-5.6'), chat()],
  ['a snapshot', 0.5, ask('gpt-4o'), chat({ model: 'gpt-4o-2024-05-13' })],
  ['a new model, uncached', 0.2, ask('claude-sonnet-5-6'), claude()],
  ['a known model behind an unknown name', 0.2, ask('house'), chat({ model: 'gpt-4.1' })],
  ['an unknown format', 0.2, undefined, chat({ model: 'gpt-4.1' })],
  ["a deployment at the user's prices", 0.7, ask('house'), chat({ model: 'gpt-4.1' }), ownPrices('house')],
  ["an advisor beside the user's prices", 1.2, ask('claude-next'), claude({ iterations: [step('advisor_message', 'claude-opus-5')] }), ownPrices('claude-next')],
  ['a fast call with an advisor', 1.5, ask('claude-opus-5'), claude({ speed: 'fast', iterations: [step('message'), step('advisor_message', 'claude-opus-5')] })],
  ['a compaction, in its own length tier', 0.02, ask('claude-haiku-5-5'), claude({ iterations: [step('compaction'), step('message')] })],
  ['a fallback after a free refusal', 0.5, ask('claude-fable-5-2'), claude(fallback, { content: [handover('cyber')] })],
  ['a fallback after a billed refusal', 1.3, ask('claude-fable-5-2'), claude(fallback, { content: [handover('bio')] })],
  ['a fallback in a stream', 1.3, ask('claude-fable-5-2'), [{ message: claude({}, { model: 'claude-fable-5-2' }) }, { content_block: handover('bio') }, { usage: { ...tokens, ...fallback } }]],
  ['a free refusal', 0, ask('claude-opus-5'), claude({}, refusal(null))],
  ['a free refusal in a stream', 0, ask('claude-opus-5'), [{ message: claude({ output_tokens: 1 }) }, { delta: refusal('cyber'), usage: { output_tokens: 0 } }]],
  ['a billed refusal', 0.5, ask('claude-opus-5'), claude({}, refusal('frontier_llm'))],
  ['a refusal after output', 0.525, ask('claude-opus-5'), claude({ output_tokens: 1000 }, refusal('cyber'))],
  ['fast asked and standard served', 0.5, ask('claude-opus-5', { speed: 'fast' }), claude({ speed: 'standard' })],
  ['fast and US-only in a stream', 1.1, ask('claude-opus-5'), [{ message: claude({ speed: 'fast', inference_geo: 'us' }) }, { usage: { output_tokens: 0, speed: null } }]],
  ['flex asked and default served', 0.2, ask('gpt-6-sol', { service_tier: 'flex' }), chat({ service_tier: 'default' })],
  ['flex asked and no word of it', 0.1, ask('gpt-6-sol', { service_tier: 'flex' }), chat()],
  ['priority in a Responses stream', 1.25, { model: 'gpt-5.5', input: 'Hey.' }, [{ response: { service_tier: 'auto' } }, { response: { service_tier: 'priority', usage: tokens } }]],
  ['flex on a model that only the catalogue has', 0.055, ask('o4-mini'), chat({ service_tier: 'flex' })],
  ["Vertex's priority", 0.27, prompt('gemini-3.5-flash'), gemini({ trafficType: 'ON_DEMAND_PRIORITY' })],
  ["Gemini's flex", 0.075, prompt('gemini-3.5-flash', { config: { serviceTier: 'flex' } }), gemini()],
  ["Bedrock's priority in a stream", 0.14, converse('us.amazon.nova-pro-v1:0'), [{ metadata: bedrock({ serviceTier: { type: 'priority' } }) }]],
  ['GPT in a Bedrock region', 0.22, converse('us.openai.gpt-6.1-sol'), bedrock()],
  ['GPT on a global profile', 0.2, converse('global.openai.gpt-6.1-sol'), bedrock()],
  ['a regional profile behind an ARN', 0.22, converse('arn:x'), bedrock(), { provider: { provider: 'bedrock', model: 'eu.anthropic.claude-sonnet-5' } }],
  ['InvokeModel in a region', 0.55, { modelId: 'us.anthropic.claude-fable-5', body: '{}' }, { body: Buffer.from(JSON.stringify(claude({}, { model: 'claude-opus-5' }))) }],
  ['Claude in a Vertex region', 0.22, { messages }, claude(), { url: 'https://aiplatform.googleapis.com/v1/projects/p/locations/us-east5/publishers/anthropic/models/claude-sonnet-5:rawPredict' }],
  ["DeepSeek's peak", 0.132, ask('deepseek-v4-pro'), chat(), { at: Date.UTC(2026, 11, 25, 2) }],
  ["DeepSeek's Sunday", 0.066, ask('deepseek-v4-pro'), chat(), { at: Date.UTC(2026, 11, 27, 2) }],
  ['a free model with no row', 0, ask('google/gemini-next:free'), chat()],
  ['a stated cost', 0.123, ask('openrouter/auto'), chat({ model: 'maker/new' }, { cost: 0.123 })],
  ['image output', 0.32, prompt('gemini-3-pro-image-preview'), gemini({ candidatesTokenCount: 1000, candidatesTokensDetails: modality('IMAGE', 1000) })],
  ['audio input', 0.065, prompt('gemini-2.5-flash'), gemini({ promptTokensDetails: modality('AUDIO', 50_000) })],
  ['audio output', 0.314, ask('gpt-audio'), chat({}, { completion_tokens: 1000, completion_tokens_details: { audio_tokens: 1000 } })],
]

test.each(PRICED)('%s costs $%d', async (_, dollars, request, answer, hints = {}) => {
  expect(sumEventDollars(await record(request, answer, hints))).toBeCloseTo(dollars, 9)
})

// biome-ignore format: one case a line
test.each([
  ['a cache rate that is not published', ask('claude-opus-5-6'), claude({ cache_read_input_tokens: 9 })],
  ['an unknown model that answers for a known one', ask('gpt-4o'), chat({ model: 'house-7b' })],
  ['an open model at an unknown host', ask('house'), chat({ model: 'deepseek-v4-pro' })],
  ['an unknown format that names no model', undefined, chat()],
  ['an unknown advisor', ask('claude-opus-5'), claude({ iterations: [step('advisor_message')] })],
  ["Anthropic's priority tier", ask('claude-opus-5'), claude({ service_tier: 'priority' })],
  ["OpenAI's scale tier", ask('gpt-6-sol'), chat({ service_tier: 'scale' })],
  ['provisioned throughput', prompt('gemini-3.5-flash'), gemini({ trafficType: 'PROVISIONED_THROUGHPUT' })],
  ['optimized latency', converse('us.amazon.nova-pro-v1:0'), bedrock({ performanceConfig: { latency: 'optimized' } })],
  ['a new kind of refusal', ask('claude-opus-5'), claude({}, refusal('new'))],
  ['audio with no rate', ask('gpt-4o'), chat({}, { prompt_tokens_details: { audio_tokens: 9 } })],
])('%s leaves a call unpriced', async (_, request, answer) => {
  const event = await record(request, answer)
  expect([event.usage.input_tokens >= 100_000, sumEventDollars(event)]).toEqual([true, undefined])
})

test('a server that reads no charges comes to the same cost', async () => {
  const answer = claude({
    iterations: [step('message'), step('advisor_message', 'claude-opus-5', { output_tokens: 1000 })],
  })
  const { charges, ...older } = await record(ask('claude-sonnet-5'), answer)
  expect([charges.length, older.model, older.usage.input_tokens]).toEqual([2, 'claude-sonnet-5', 200_000])
  expect(sumEventDollars(older)).toBeCloseTo(0.725, 8)
  expect(measure(routeOf(ask('claude-sonnet-5')), answer).usage.input_tokens).toBe(100_000)
})

test("reading a Gemini chunk sets off none of its SDK's warnings", () => {
  const warn = vi.spyOn(console, 'warn')
  onTestFinished(() => warn.mockRestore())
  const candidates = [{ content: { parts: [{ text: 'Yes.' }] }, finishReason: 'STOP' }]
  const chunk = Object.assign(new GenerateContentResponse(), { candidates })
  expect(measure(routeOf(prompt('gemini-3.5-flash')), [chunk]).ending).toBe('complete')
  expect(warn).not.toHaveBeenCalled()
})

test('a hit avoids the cost of what was served', () => {
  const route = routeOf(ask('gpt-6-sol'))
  const answer = chat({ model: 'gpt-6-astra', service_tier: 'priority' })
  for (const stored of [answer, { headers: [], text: JSON.stringify(answer) }]) {
    const terms = { fingerprint: '', request: '', site: '', storedAt: 0, expiresAt: 0, callsTools: false }
    const entry = { ...terms, usage: measure(route, answer).usage, body: encode(stored, new ResponseClasses()) }
    expect(
      buildHitEvent({ route, params: {}, options: {}, isSdkParams: true }, entry, null, WEDNESDAY_NOON).avoided
        .cost_usd,
    ).toBeCloseTo(2, 9)
  }
})

test.each(['claude-opus-5-6', '~anthropic/claude-opus-latest'])('%s gets markers', (model) => {
  const request = { model, messages: [{ role: 'user', content: 'Keep the crates dry. '.repeat(2000) }] }
  expect(JSON.stringify(planned(request))).toContain('cache_control')
})

test.each([
  ['open', [{ type: 'message_start' }, { type: 'content_block_stop' }]],
  ['open', [{ choices: [{ finish_reason: null }] }, { type: 'response.created', response: { error: null } }]],
  ['complete', [{ type: 'message_stop' }]],
  ['complete', [{ data: { choices: [{ finishReason: 'stop' }] } }]],
  ['complete', [{ type: 'response.incomplete' }]],
  ['complete', [{ messageStop: { stopReason: 'end_turn' } }]],
  ['complete', [{ candidates: [{ finishReason: 'STOP' }] }]],
  ['complete', [{ chunk: { bytes: Buffer.from('{"type":"message_stop"}') } }]],
  ['complete', { object: 'response', error: null }],
  ['error', [{ type: 'error' }, { type: 'message_stop' }]],
  ['error', [{ choices: [{ finish_reason: 'error' }] }]],
  ['error', [{ type: 'response.failed' }]],
  ['error', [{ modelStreamErrorException: { message: 'Lost.' } }]],
  ['error', { error: { code: 502 } }],
])('the ending is %s after %j', (ending, answer) => {
  expect(measure(undefined, answer).ending).toBe(ending)
})

// biome-ignore format: one case a line
test.each([
  [{ usage: { prompt_tokens: 1000, cached_tokens: 900, prompt_tokens_details: { cached_tokens: 0 } } }],
  [{ usage: { prompt_tokens: 1000, cache_read_input_tokens: 900 } }],
  [{ usage: { prompt_tokens: 100, cache_read_input_tokens: 900, total_tokens: 1000 } }],
  [{ usage: { inputTokens: 1000, inputTokenDetails: { cacheReadTokens: 900 } } }],
  [[{ choices: [{ usage: { prompt_tokens: 1000, cached_tokens: 900 } }] }, { usage: { prompt_tokens: 0 } }]],
  [[{ message: { usage: { input_tokens: 100, cache_read_input_tokens: 900 } } }, { usage: { input_tokens: 0, cache_read_input_tokens: 0 } }]],
])('%j is 100 fresh tokens and 900 read', (answer) => {
  expect(measure(undefined, answer).usage).toMatchObject({ input_tokens: 100, cache_read_tokens: 900, output_tokens: 0 })
})
