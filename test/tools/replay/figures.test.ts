import { expect, test } from 'vitest'
import { handbook } from '../../../examples/support/handbook'
import { garner } from '../../server/support'
import { ask, CLAUDE, replay, rows, START_MS, saved } from './support'

const BEDROCK = 'global.anthropic.claude-sonnet-4-6'
/** Replay lets Garner learn every 15 seconds of the log. That is most of its work, so closer calls are cheaper. */
const BRISK_MS = 3000
const chat = (text, extra) => ({
  messages: [
    { role: 'system', content: handbook },
    { role: 'user', content: text },
  ],
  ...extra,
})
const REQUESTS = {
  anthropic: (text) => ask(text),
  'streamed anthropic': (text) => ask(text, { stream: true }),
  chat: (text) => chat(text, { model: 'gpt-5.6' }),
  'streamed chat': (text) => chat(text, { model: 'gpt-4o', stream: true }),
  openrouter: (text) => chat(text, { model: 'anthropic/claude-sonnet-4.6' }),
  responses: (text) => ({ model: 'gpt-5.6', input: chat(text).messages }),
  gemini: (text) => ({ model: 'gemini-2.5-flash', contents: text, config: { systemInstruction: handbook } }),
  converse: (text) => ({
    modelId: BEDROCK,
    system: [{ text: handbook }],
    messages: [{ role: 'user', content: [{ text }] }],
  }),
  invoke: (text) => ({
    modelId: BEDROCK,
    body: { ...ask(text), model: undefined, anthropic_version: 'bedrock-2023-05-31' },
  }),
}
const logOf = (requestOf, length = 6) =>
  rows(length, (index) => ({ request: requestOf(`Question ${index}?`) }), BRISK_MS)
const answer = (text, extra) => ({ content: [{ type: 'text', text }], stop_reason: 'end_turn', ...extra })

test.for(Object.keys(REQUESTS))('%s requests are recognised and cached', async (name) => {
  const { data, diagnostics } = await replay(logOf(REQUESTS[name]))
  expect({ calls: data.calls, diagnostics }).toEqual({ calls: 6, diagnostics: [] })
  for (const policy of ['usual_rule', 'garner'])
    expect(data.cost_usd[policy]).toBeLessThan(0.7 * data.cost_usd.no_caching)
})

test('the costs follow from the list prices', async () => {
  // 2,000 tokens with the two messages' overheads, at $3 a million, and 100 of output at $15.
  const request = ask('Why?', { system: 'x'.repeat(7972) })
  const { data } = await replay(
    rows(2, () => ({ request, response: { usage: { input_tokens: 1, output_tokens: 100 } } })),
  )
  expect(data.input_cost_usd).toMatchObject({
    no_caching: 0.012,
    as_logged: 0.012,
    usual_rule: 0.0081,
    vendor_default: 0.0081,
  })
  expect(data).toMatchObject({
    simulated: true,
    calls_without_output: 0,
    cost_usd: { no_caching: 0.015, garner: 0.0111 },
  })
})

test('Garner learns the long lifetime from pauses, and a gap of decades is no work', async () => {
  // A request with a thinking budget takes no ping, which spares the replay its second Garner and the ping rules.
  const thinking = { type: 'enabled', budget_tokens: 1024 }
  const log = rows(40, (index) => ({ request: ask(`Question ${index}?`, { thinking }) }), 12 * 60_000)
  const { data } = await replay([{ ...log[0], timestamp: '2001-01-01' }, ...log])
  expect(data.calls).toBe(41)
  expect(data.cost_usd.usual_rule).toBeGreaterThan(data.cost_usd.no_caching)
  expect(data.cost_usd.garner).toBeLessThan(0.6 * data.cost_usd.no_caching)
})

test('models are shown apart, and add up', async () => {
  const log = [...logOf(REQUESTS.anthropic, 3), ...logOf(REQUESTS.gemini, 2)]
  const { data } = await replay(log)
  expect(data.models).toMatchObject([
    { provider: 'anthropic', model: CLAUDE, calls: 3 },
    { provider: 'google', calls: 2 },
  ])
  expect(data.models[0].cost_usd.garner + data.models[1].cost_usd.garner).toBeCloseTo(data.cost_usd.garner, 8)
  const { stdout, stderr } = await garner('replay', saved(log))
  expect(stdout).toMatch(/5 calls.*simulated.*leave out the output of 5.*Usual rule.*google\/gemini-2.5-flash/s)
  expect(stderr).toBe('')
})

test.for([
  [10, 1000],
  [10, 600_000],
  [50, 30_000],
])('%i calls %i ms apart with a clock ahead of the prompt give CHANGING_PREFIX', async ([length, gapMs]) => {
  const clocked = (index) => ({
    request: ask(`Question ${index}?`, {
      system: `It is ${new Date(START_MS + index * gapMs).toISOString()}. ${handbook}`,
    }),
  })
  expect((await replay(rows(length, clocked, gapMs))).diagnostics).toContainEqual(
    expect.objectContaining({
      code: 'CHANGING_PREFIX',
      place: expect.stringContaining('system'),
      observed_usd: expect.any(Number),
    }),
  )
})

test('calls that begin together find the cache cold, and the vendor is not blamed', async () => {
  const { diagnostics } = await replay(rows(12, undefined, 10))
  expect(diagnostics.map(({ code }) => code)).toEqual(['STAGGER_OFF'])
})

const tools = [{ name: 'look', input_schema: { type: 'object' } }]

test.for([
  ['the same logged answer', true, {}, () => answer('Yes.')],
  ['temperature 0 and no logged answer', false, { temperature: 0 }, () => undefined],
  ['no logged answer', false, {}, () => undefined],
  ['"{}" for an answer', false, {}, () => '{}'],
  ['redacted answers', false, {}, () => answer('redacted-by-litellm')],
  ['only logged usage', false, {}, () => ({ usage: { input_tokens: 1, output_tokens: 5 } })],
  ['answers that differ', false, {}, (index) => answer(`Number ${index}.`)],
  ['answers that were cut off', false, { temperature: 0 }, () => answer('Yes', { stop_reason: 'max_tokens' })],
  [
    'tool calls',
    false,
    { temperature: 0, tools },
    () => ({ content: [{ type: 'tool_use' }], stop_reason: 'tool_use' }),
  ],
  ['tools and no logged answer', false, { temperature: 0, tools }, () => undefined],
  ['streams', false, { temperature: 0, stream: true }, () => answer('Yes.')],
])('repeats with %s: memoized is %s', async ([, memoized, extra, responseOf]) => {
  const rowOf = (index) => ({ request: ask('Again?', extra), response: responseOf(index) })
  const { data } = await replay(rows(20, rowOf, BRISK_MS))
  expect(data.calls).toBe(20)
  expect(data.memoized_calls > 0).toBe(memoized)
})

test('output is read from a logged stream, or else estimated from the text', async () => {
  const events = [{ message: { usage: { input_tokens: 9, output_tokens: 1 } } }, { usage: { output_tokens: 1000 } }]
  const responses = [events, events.map((event) => `data: ${JSON.stringify(event)}\n\n`).join(''), 'word'.repeat(1000)]
  const { data } = await replay(rows(3, (index) => ({ request: ask('Why?'), response: responses[index] })))
  expect(data.cost_usd.garner - data.input_cost_usd.garner).toBeCloseTo(0.045, 8)
})

test('a conversation that the vendor stores is billed with its history', async () => {
  const { data } = await replay(
    rows(2, (index) => ({
      request: {
        model: 'gpt-4o',
        ...(index ? { input: 'And?', previous_response_id: 'resp_0' } : { input: handbook }),
      },
      response: { id: `resp_${index}` },
    })),
  )
  expect(data.input_cost_usd.no_caching).toBeGreaterThan((2 * (handbook.length / 4) * 2.5) / 1e6)
})

test('refused and unpriced calls are named, and are in no figure', async () => {
  const good = logOf(REQUESTS.anthropic, 2)
  const others = [
    ask('Why?', { colour: 'red' }),
    ask('Why?', { model: 'claude-unheard-9' }),
    chat('Why?', { model: 'ours' }),
  ]
  const { data, diagnostics } = await replay([
    ...good,
    ...others.map((request) => ({ timestamp: START_MS - 1000, request })),
  ])
  expect(data).toEqual({
    ...(await replay(good)).data,
    skipped: { bad_lines: 0, refused: 1, unpriced: 2, incomplete: 0 },
  })
  expect(diagnostics).toMatchObject([
    { code: 'REFUSED_REQUEST', line: 3, message: expect.stringContaining('colour') },
    { code: 'NO_PRICE', line: 4, message: expect.stringContaining('claude-unheard-9') },
    { code: 'NO_PRICE', line: 5 },
  ])
})

test.for(['EqQBCkYIAxgC', 'simulated-1a2b'])(
  'a logged thinking signature such as %s is let through',
  async (signature) => {
    const thought = {
      role: 'assistant',
      content: [{ type: 'thinking', thinking: 'Hm.', signature }, ...answer('Yes.').content],
    }
    const messages = [{ role: 'user', content: 'Why?' }, thought, { role: 'user', content: 'And?' }]
    expect(
      (await replay(rows(1, () => ({ request: ask('', { model: 'claude-fable-5-2', messages }) })))).data.calls,
    ).toBe(1)
  },
)

test.for([
  ['anthropic', 'claude-haiku-4-5'],
  ['converse', 'claude-haiku-4-5'],
  ['invoke', 'claude-haiku-4-5'],
  ['chat', 'gpt-4o'],
  ['gemini', 'gemini-2.5-pro'],
])('--model replaces the model of %s requests', async ([name, model]) => {
  expect((await replay(logOf(REQUESTS[name], 2), '--model', model)).data.models).toMatchObject([{ model, calls: 2 }])
})

test.for([
  ['anthropic', 'gpt-4o', 'does not suit line 1, which is an Anthropic'],
  ['chat', CLAUDE, 'does not suit'],
  ['responses', 'gemini-2.5-pro', 'does not suit'],
  ['gemini', 'gpt-4o', 'does not suit'],
  ['invoke', 'gpt-4o', 'does not suit'],
  ['anthropic', 'sonnet', 'is unknown'],
  ['anthropic', 'claude-sonet-4-6', 'is unknown'],
])('%s requests refuse --model %s', async ([name, model, cause]) => {
  expect(await replay(logOf(REQUESTS[name], 1), '--model', model)).toMatchObject({
    code: 2,
    diagnostics: [{ message: expect.stringContaining(cause) }],
  })
})

// Three turns of one conversation. The last block of each is not full, so its id does not come back.
const trace = [
  { timestamp: 0, input_length: 5200, output_length: 100, hash_ids: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 90] },
  { timestamp: 60_000, input_length: 5800, output_length: 100, hash_ids: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 91] },
  { timestamp: 120_000, input_length: 6000, output_length: 100, hash_ids: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 92] },
]

test.for([CLAUDE, BEDROCK, 'anthropic/claude-sonnet-4.6', 'gpt-5.6', 'gpt-4o', 'gemini-2.5-flash'])(
  'a Mooncake trace shares its prefixes on %s',
  async (model) => {
    const { data, diagnostics } = await replay(trace, '--model', model)
    expect({ calls: data.calls, diagnostics }).toEqual({ calls: 3, diagnostics: [] })
    expect(data.input_cost_usd.usual_rule).toBeLessThan(0.75 * data.input_cost_usd.no_caching)
  },
)

test('a Mooncake trace is billed at its own lengths, and needs a model', async () => {
  const { data } = await replay([...trace, { ...trace[0], hash_ids: [0] }], '--model', CLAUDE)
  expect(data).toMatchObject({ skipped: { bad_lines: 1 }, cost_usd: { no_caching: (17_000 * 3 + 300 * 15) / 1e6 } })
  expect(await replay(trace)).toMatchObject({ code: 2, diagnostics: [{ message: expect.stringContaining('--model') }] })
})
