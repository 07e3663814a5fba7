import { describe, expect, test } from 'vitest'
import { applyFixedRule, FIXED_RULES, VendorRejection } from '../../../src/tools/simulator'
import { deepFreeze } from '../../sdk/client/support'
import { ExplicitCaches } from '../../support/vendor/explicit-caches'
import { promptText } from '../../support/vendor/prompt-text'
import { respond, VendorSimulator } from '../../support/vendor/simulator'
import { account, BREAK, HOUR, SHORT, text, times, user, words } from './support'

const RULES = words(6000)
const CLAUDE = 'global.anthropic.claude-sonnet-4-6'
const POINT = { cachePoint: { type: 'default' } }
const developer = (content) => ({ role: 'developer', content })

const invoke = (question, fields = {}) => ({
  modelId: CLAUDE,
  body: JSON.stringify({
    anthropic_version: 'bedrock-2023-05-31',
    max_tokens: 9,
    system: RULES,
    messages: [user(question)],
    ...fields,
  }),
})
const converse = (question, fields = {}) => ({
  modelId: CLAUDE,
  system: [{ text: RULES }],
  messages: [user([{ text: question }])],
  ...fields,
})
const responses = (question, fields = {}) => ({
  model: 'gpt-6-sol',
  input: [developer(RULES), user(question)],
  ...fields,
})
const chat = (question, fields = {}) => ({
  model: 'anthropic/claude-sonnet-4.6',
  messages: [{ role: 'system', content: RULES }, user(question)],
  ...fields,
})
const gemini = (contents, fields = {}) => ({
  model: 'gemini-3.8-flash',
  contents,
  config: { systemInstruction: RULES },
  ...fields,
})

describe.each([
  ['bedrock-invoke', invoke],
  ['bedrock-converse', converse],
  ['openai-responses', responses],
  ['openai-chat', chat],
])('%s', (format, request) => {
  function secondRead(rule, pauseMs) {
    const send = account(format)
    send(applyFixedRule(rule, format, request('One.')))
    return send(applyFixedRule(rule, format, request('Two.')), pauseMs).read
  }

  test('the usual rule is read, and only a long marker outlives a pause', () => {
    expect(secondRead('none')).toBe(0)
    expect(secondRead('usual')).toBe(6003)
    expect(secondRead('usual', 0.75 * HOUR)).toBe(0)
    expect(secondRead('head-long', 0.75 * HOUR)).toBe(6003)
  })

  test.each(FIXED_RULES)('the rule %s keeps the words, and replaces earlier markers', (rule) => {
    const params = deepFreeze(request('One.'))
    const marked = applyFixedRule(rule, format, applyFixedRule('all-long', format, params))
    expect(promptText(format, marked)).toBe(promptText(format, params))
    expect(account(format)(marked)).toEqual(account(format)(applyFixedRule(rule, format, params)))
  })
})

const reasoning = { reasoningContent: { reasoningText: { text: 'Hm.', signature: 'theirs' } } }
const saying = (...content) => ({ messages: [user(content)] })
const NOVA = 'us.amazon.nova-pro-v1:0'

test.each([
  ['a top-level marker', 'bedrock-invoke', invoke('a', SHORT), 'cache_control'],
  ['no version', 'bedrock-invoke', invoke('a', { anthropic_version: undefined }), 'anthropic_version'],
  ['a body that is not JSON', 'bedrock-invoke', { modelId: CLAUDE, body: '{' }, 'Malformed'],
  [
    'five points',
    'bedrock-converse',
    converse('a', saying(...times(5, () => [{ text: 'a' }, POINT]).flat())),
    'maximum of 4',
  ],
  ['a point after reasoning', 'bedrock-converse', converse('a', saying(reasoning, POINT)), 'reasoning'],
  ['a point first', 'bedrock-converse', converse('a', saying(POINT, { text: 'a' })), 'nothing available'],
  ['a point inside a block', 'bedrock-converse', converse('a', saying({ text: 'a', ...POINT })), 'one member'],
  [
    'a ttl on Nova',
    'bedrock-converse',
    converse('a', { modelId: NOVA, ...saying({ text: 'a' }, { cachePoint: { type: 'default', ttl: '5m' } }) }),
    'ttl',
  ],
  [
    'a point in tools on Nova',
    'bedrock-converse',
    converse('a', { modelId: NOVA, toolConfig: { tools: [{ toolSpec: { name: 'a' } }, POINT] } }),
    'in tools',
  ],
  [
    'a breakpoint on output',
    'openai-responses',
    responses('a', { input: [{ role: 'assistant', content: [{ type: 'output_text', text: 'a', ...BREAK }] }] }),
    'Not allowed',
  ],
  ["Chat's text part", 'openai-responses', responses([text('a')]), 'input_text'],
  ['an unknown response', 'openai-responses', responses('a', { previous_response_id: 'resp_sim9' }), 'not found'],
  ["Claude's marker", 'gemini', gemini([{ text: 'a', ...SHORT }]), 'cache_control'],
  [
    'a cache beside tools',
    'gemini',
    gemini('a', { config: { cachedContent: 'cachedContents/a', tools: [] } }),
    'can not be used',
  ],
])('%s is refused by %s', (_, format, params, message) => {
  expect(() => account(format)(params)).toThrow(message)
})

/** Copies of a value, each with one of its parts replaced by something of another type. */
function* damaged(value) {
  yield* [null, 7, '', [], {}, [null]]
  if (typeof value !== 'object') return
  for (const [key, inner] of Object.entries(value)) {
    for (const other of damaged(inner)) yield Object.assign(structuredClone(value), { [key]: other })
  }
}

test.each([
  ['bedrock-invoke', { modelId: CLAUDE, body: JSON.parse(invoke('a').body) }],
  ['bedrock-converse', converse('a', { toolConfig: { tools: [{ toolSpec: { name: 'a' } }, POINT] } })],
  ['openai-responses', responses([{ type: 'input_text', text: 'a', ...BREAK }], { tools: [{ name: 'a' }] })],
  ['openai-chat', chat([text('a', SHORT)], { tools: [{ type: 'function' }] })],
  ['gemini', gemini([{ role: 'user', parts: [{ text: 'a' }] }])],
])('%s: a damaged request is billed or refused, and nothing else is thrown', (format, request) => {
  const thrown = [...damaged(request)].flatMap((params) => {
    try {
      promptText(format, params)
      respond(format, params, new VendorSimulator().bill(format, applyFixedRule('usual', format, params), 0))
      return []
    } catch (error) {
      return [error]
    }
  })
  expect(thrown).not.toEqual([])
  expect(thrown.filter((error) => !(error instanceof VendorRejection))).toEqual([])
})

test('Opus 4.7 needs a longer prefix on Bedrock', () => {
  const body = { model: 'claude-opus-4-7', max_tokens: 9, messages: [user([text(words(3000), SHORT)])] }
  expect(account('anthropic')(body).write).toBe(3003)
  expect(account('bedrock-invoke')({ ...body, anthropic_version: 'bedrock-2023-05-31' }).write).toBe(0)
})

test('Converse binds reasoning to the text before it, and not to cache points', () => {
  const simulator = new VendorSimulator()
  const first = converse('One.', { modelId: 'anthropic.claude-opus-5-5' })
  const { output } = respond('bedrock-converse', first, simulator.bill('bedrock-converse', first, 0))
  const messages = [...first.messages, output.message, user([{ text: 'Two.' }])]
  const next = (system) => simulator.bill('bedrock-converse', { ...first, system, messages }, 1000)
  expect(next([...first.system, POINT]).usage.cache_write_tokens).toBe(6003)
  expect(() => next([{ text: 'Other rules.' }])).toThrow('signature')
})

test('a strict host refuses a cache key', () => {
  const params = chat('a', { model: 'grok-4.7', prompt_cache_key: 'a' })
  expect(account('openai-chat')(params).read).toBe(0)
  expect(() => account('openai-chat', { strictHost: true })(params)).toThrow('prompt_cache_key')
})

test('DeepSeek reports hits and misses in its own fields', () => {
  const simulator = new VendorSimulator()
  const params = chat('One.', { model: 'deepseek-v4-pro' })
  simulator.bill('openai-chat', params, 0)
  const { usage } = respond('openai-chat', params, simulator.bill('openai-chat', params, 1000))
  expect(usage).toMatchObject({ prompt_tokens: 6007, prompt_cache_hit_tokens: 5888, prompt_cache_miss_tokens: 119 })
})

describe('Responses', () => {
  test.each([
    ['gpt-6.1-sol', 6007],
    ['gpt-6.2-sol', 0],
  ])('of repeated instructions, %s reads %i tokens', (model, read) => {
    const send = account('openai-responses')
    send({ model, instructions: RULES, input: 'One.' })
    expect(send({ model, instructions: RULES, input: 'One.' }).read).toBe(read)
  })

  test("the request's own ttl makes the implicit write long", () => {
    const send = account('openai-responses')
    expect(send(responses('One.', { prompt_cache_options: { ttl: '12h' } })).long).toBe(6007)
    expect(send(responses('One.'), 11 * HOUR).read).toBe(6007)
  })

  test('a stored conversation is billed as if it had been sent again', () => {
    const second = (params) => {
      const simulator = new VendorSimulator()
      simulator.bill('openai-responses', responses('One.'), 0, { id: 'sim0', text: 'Yes.' })
      return simulator.bill('openai-responses', { model: 'gpt-6-sol', ...params }, 1000).usage
    }
    const continued = second({ previous_response_id: 'resp_sim0', input: 'Two.' })
    expect(continued.cache_read_tokens).toBe(6007)
    expect(continued).toEqual(
      second({ input: [...responses('One.').input, { role: 'assistant', content: 'Yes.' }, user('Two.')] }),
    )
  })
})

describe('Gemini', () => {
  const head = { model: 'models/gemini-3.8-flash', systemInstruction: { parts: [{ text: RULES }] } }

  test("the SDK's params and the REST body are the same prompt", () => {
    const body = { ...head, contents: [{ role: 'user', parts: [{ text: 'One.' }] }] }
    expect(promptText('gemini', gemini('One.'))).toBe(promptText('gemini', body))
  })

  test.each([
    ['gemini-3.8-flash', 10, 5888],
    ['gemini-4-neon', 10, 5888 - 2050],
    ['gemini-4-neon', 2100, 5888],
  ])('%s, with %i tokens added, reads %i', (model, added, read) => {
    const send = account('gemini')
    send(gemini('One.', { model }))
    expect(send(gemini(words(added), { model })).read).toBe(read)
  })

  test.each([
    ['Gemini 4', { model: 'gemini-4-neon' }, 'not supported'],
    ['too few tokens', { systemInstruction: 'Hey.' }, 'too small'],
    ['a model turn last', { contents: [{ role: 'model', parts: [{ text: 'a' }] }] }, 'model turn'],
    ['a ttl with no unit', { ttl: 60 }, 'ttl'],
  ])('no explicit cache is made with %s', (_, fields, message) => {
    expect(() => new ExplicitCaches({}).create({ ...head, ...fields }, 0)).toThrow(message)
  })

  test('an explicit cache serves one model, and use does not extend it', () => {
    const caches = new ExplicitCaches({ missingCacheStatus: 404 })
    const simulator = new VendorSimulator({ sizeExplicitCache: caches.size })
    const config = { cachedContent: caches.create(head, 0).name }
    const bill = (atMs, fields = {}) => simulator.bill('gemini', gemini('One.', { config, ...fields }), atMs)
    expect(bill(HOUR - 1).usage).toMatchObject({ cache_read_tokens: 6003, input_tokens: 4 })
    expect(() => bill(HOUR - 1, { model: 'gemini-3.6-flash' })).toThrow('has to be the same')
    expect(() => bill(HOUR)).toThrow(expect.objectContaining({ status: 404 }))
    expect(caches.creationCost()).toBeCloseTo((6003 * 0.75) / 1e6, 9)
  })
})
