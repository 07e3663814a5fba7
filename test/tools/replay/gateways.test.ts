import { expect, test } from 'vitest'
import { handbook } from '../../../examples/support/handbook'
import { garner } from '../../server/support'
import { ask, CLAUDE, rebuild, replay, rows, saved } from './support'

const cache_control = { type: 'ephemeral' }
const text = (words, more = {}) => ({ type: 'text', text: words, ...more })
const chat = (model, question = 'Why?', more = {}) => ({
  model,
  messages: [
    { role: 'system', content: handbook },
    { role: 'user', content: question },
  ],
  ...more,
})
const thought = { type: 'thinking', thinking: 'Hm.', signature: 'EqQB' }
const call = (id) => ({ id, type: 'function', function: { name: 'look', arguments: '{"at":1}' } })
const AGENT = {
  model: CLAUDE,
  max_completion_tokens: '200',
  stop: 'END',
  seed: 1,
  tool_choice: 'required',
  tools: [{ type: 'function', function: { name: 'look', parameters: { type: 'object' } }, cache_control }],
  messages: [
    { role: 'system', content: [text('Be brief.', { cache_control })] },
    { role: 'user', content: [text('What?'), { type: 'image_url', image_url: { url: 'data:image/png;base64,AAAA' } }] },
    { role: 'assistant', content: null, thinking_blocks: [thought], tool_calls: [call('a'), call('b')] },
    { role: 'tool', tool_call_id: 'a', content: 'One.' },
    { role: 'tool', tool_call_id: 'b', content: [text('Two.')], cache_control },
  ],
}

test('Claude in Chat format becomes a Messages request', () => {
  const use = (id) => ({ type: 'tool_use', id, name: 'look', input: { at: 1 } })
  const image = { type: 'image', source: { type: 'base64', media_type: 'image/png', data: 'AAAA' } }
  expect(rebuild({ request: AGENT }).params).toEqual({
    model: CLAUDE,
    max_tokens: 200,
    stop_sequences: ['END'],
    tool_choice: { type: 'any' },
    tools: [{ name: 'look', input_schema: { type: 'object' }, cache_control }],
    system: [text('Be brief.', { cache_control })],
    messages: [
      { role: 'user', content: [text('What?'), image] },
      { role: 'assistant', content: [thought, use('a'), use('b')] },
      {
        role: 'user',
        content: [
          { type: 'tool_result', tool_use_id: 'a', content: 'One.' },
          { type: 'tool_result', tool_use_id: 'b', content: [text('Two.')], cache_control },
        ],
      },
    ],
  })
})

test('the simulator takes it on every platform, and for other models too', async () => {
  const models = [
    CLAUDE,
    `bedrock/us.anthropic.${CLAUDE}`,
    `vertex_ai/${CLAUDE}`,
    'openrouter/anthropic/claude-sonnet-4.6',
    'azure/gpt-4o',
  ]
  const { data, diagnostics } = await replay(
    rows(models.length, (at) => ({ request: { ...AGENT, model: models[at] } })),
  )
  expect({ calls: data.calls, diagnostics }).toEqual({ calls: models.length, diagnostics: [] })
})

test("it costs what Claude's own format does, with a note", async () => {
  const { data } = await replay(rows(4, (at) => ({ request: chat(CLAUDE, `Question ${at}?`) })))
  expect(data.cost_usd).toEqual((await replay(rows(4))).data.cost_usd)
  expect(data.notes).toMatchObject([{ code: 'TRANSLATED', calls: 4 }])
})

test.for([
  [`anthropic/${CLAUDE}`, undefined, 'anthropic', 'anthropic'],
  [`litellm_proxy/anthropic/${CLAUDE}`, undefined, 'anthropic', 'anthropic'],
  [CLAUDE, 'openai', 'anthropic', 'anthropic'],
  [`bedrock/converse/us.anthropic.${CLAUDE}`, undefined, 'bedrock', 'bedrock-invoke'],
  [`us.anthropic.${CLAUDE}`, 'aws.bedrock', 'bedrock', 'bedrock-invoke'],
  [`vertex_ai/${CLAUDE}`, undefined, 'vertex', 'anthropic'],
  [CLAUDE, 'gcp.vertex_ai', 'vertex', 'anthropic'],
  ['anthropic/claude-sonnet-4.6', undefined, 'openrouter', 'openai-chat'],
  ['anthropic/claude-sonnet-4', 'OPENROUTER', 'openrouter', 'openai-chat'],
  ['openai/gpt-4o', 'openai', 'openai', 'openai-chat'],
  ['azure/gpt-4o', undefined, 'azure', 'openai-chat'],
  ['gemini/gemini-2.5-flash', undefined, 'google', 'openai-chat'],
])('%s from %s goes to %s as %s', ([model, provider, served, format]) => {
  expect(rebuild({ request: chat(model), provider })).toMatchObject({
    format,
    route: { provider: served, known: true },
  })
})

test.for([
  ask('Why?'),
  chat('gpt-4o'),
  { model: 'gpt-4o', input: 'Why?' },
  { model: 'gemini-2.5-flash', contents: 'Why?' },
])("a gateway's fields are left out, case %#", (request) => {
  const own = { litellm_call_id: 'a', metadata: { user_api_key: 'b' }, timeout: 600, headers: {}, made_up: 1 }
  const { params, notes } = rebuild({ request: { ...request, ...own } })
  expect([params, notes]).toEqual([request, new Set(['GATEWAY_FIELDS'])])
})

test("requests in Python's spelling, or with numbers as text, are read", () => {
  const parts = [{ text: null, function_call: { name: 'look', args: { order_id: null } } }]
  const config = { system_instruction: 'None', max_output_tokens: '5', cached_content: null }
  expect(rebuild({ request: { model: 'gemini-2.5-flash', contents: [{ parts }], config } }).params).toEqual({
    model: 'gemini-2.5-flash',
    contents: [{ parts: [{ functionCall: { name: 'look', args: { order_id: null } } }] }],
    config: { systemInstruction: 'None', maxOutputTokens: 5 },
  })
  const messages = `[{'role': 'user', 'content': 'It\\'s "None"', 'cache_control': None}]`
  const python = {
    max_tokens: '100',
    stream: 'False',
    tools: 'NOT_GIVEN',
    extra_body: { temperature: '0.0' },
    messages,
  }
  expect(rebuild({ request: ask('', python) }).params).toEqual(ask(`It's "None"`, { stream: false, temperature: 0 }))
})

test.for([
  ['shorter than the least', 'no_caching', () => ask('Why?', { system: 'Be brief.' })],
  ['caches by itself', 'as_logged', (at) => chat('gemini-2.5-flash', `Question ${at}?`)],
  ['no way to cache', 'no_caching', (at) => chat('bedrock/us.amazon.nova-pro-v1:0', `Question ${at}?`)],
  ['no prefix came back', 'usual_rule', (at) => ask('Why?', { system: `${at}${handbook}` })],
  ['same prefixes', 'usual_rule', (at) => ask(`Question ${at}?`)],
] as const)('every tie has its reason, such as "%s"', async ([reason, row, requestOf]) => {
  const { cost_usd, no_difference } = (await replay(rows(2, (at) => ({ request: requestOf(at) })))).data
  const tied = Object.keys(cost_usd).filter((name) => name !== 'garner' && cost_usd[name] === cost_usd.garner)
  expect(Object.keys(no_difference)).toEqual(expect.arrayContaining(tied))
  expect(no_difference[row]).toContain(reason)
})

test('the text gives the reason too', async () => {
  expect((await garner('replay', saved(rows(2)))).stdout).toMatch(
    /No difference between Garner and "Usual rule": Garner/,
  )
})
