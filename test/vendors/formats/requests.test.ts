import { describe, expect, test } from 'vitest'
import { bedrockInvoke } from '../../../src/vendors/formats/bedrock-invoke'
import { assistant, BREAK, claude, SHORT, text, user, words } from '../../tools/simulator/support'
import { planned, planner } from '../routing/support'

const LONG_TEXT = 'Every word of this is read. '.repeat(700)
const POINT = { cachePoint: { type: 'default' } }
const count = (request, field) => JSON.stringify(request).split(`"${field}"`).length - 1

describe('Converse', () => {
  const modelId = 'global.anthropic.claude-sonnet-4-6'

  test('a point follows its block, and never reasoning or an unknown block', () => {
    const image = { image: { format: 'png', source: { bytes: 'A'.repeat(400) } } }
    const reply = assistant([
      { reasoningContent: { reasoningText: { text: 'So.', signature: 's' } } },
      { hologram: {} },
    ])
    const sent = planned({ modelId, system: [{ text: LONG_TEXT }], messages: [user([image]), reply] })
    expect(sent.system).toEqual([{ text: LONG_TEXT }, POINT])
    expect(sent.messages).toEqual([user([image, POINT]), reply])
  })

  test("the caller's points stay and count, even at the head of a list", () => {
    const system = [{ text: LONG_TEXT }, POINT, { text: 'b' }, POINT, { text: 'c' }, POINT, { text: 'd' }]
    const request = { modelId, system, messages: [user([POINT, { text: 'Hey.' }])] }
    expect(planned(request)).toEqual(request)
  })

  test('Nova gets no point among tools, or past what it caches', () => {
    const toolConfig = { tools: [{ toolSpec: { name: 'a', description: LONG_TEXT } }] }
    const messages = [user([{ text: LONG_TEXT.repeat(5) }])]
    const request = { modelId: 'amazon.nova-pro-v1:0', toolConfig, system: [{ text: 'Be brief.' }], messages }
    expect(planned(request)).toEqual({ ...request, system: [{ text: 'Be brief.' }, POINT] })
  })
})

describe('InvokeModel', () => {
  test('markers go inside the body, and none at its root', () => {
    const body = JSON.stringify({ system: LONG_TEXT, messages: [user('Hey.')] })
    expect(JSON.parse(planned({ modelId: 'anthropic.claude-sonnet-5', body }).body)).toEqual({
      system: [text(LONG_TEXT, SHORT)],
      messages: [user([text('Hey.', SHORT)])],
    })
  })

  test('bytes stay bytes, and a body that would change is refused', () => {
    const params = { body: new TextEncoder().encode('{"a":"é"}') }
    expect(bedrockInvoke.envelope.close(params, bedrockInvoke.envelope.open(params))).toEqual(params)
    expect(() => bedrockInvoke.envelope.open({ body: '{"id":12345678901234567891}' })).toThrow('unchanged')
  })
})

describe('Responses', () => {
  const model = 'gpt-6-sol'
  const developer = { role: 'developer', content: LONG_TEXT }

  test('a leading developer message gets a breakpoint, and instructions stay a string', () => {
    const sent = planned({ model, instructions: 'Be brief.', input: [developer, user('Hey.')] })
    expect(sent.instructions).toBe('Be brief.')
    expect(sent.input[0].content).toEqual([{ type: 'input_text', text: LONG_TEXT, ...BREAK }])
  })

  test('a string input that is marked becomes one user message', () => {
    const sent = planned({ model, input: LONG_TEXT, prompt_cache_options: { mode: 'explicit' } })
    expect(sent.input).toEqual([user([{ type: 'input_text', text: LONG_TEXT, ...BREAK }])])
  })

  test('instructions count toward the cached prefix only before GPT-6.2', () => {
    const request = { instructions: LONG_TEXT, input: 'Hey.', prompt_cache_options: { mode: 'explicit' } }
    expect(count(planned({ ...request, model }), 'prompt_cache_breakpoint')).toBe(1)
    expect(count(planned({ ...request, model: 'gpt-6.2-sol' }), 'prompt_cache_breakpoint')).toBe(0)
  })

  test('implicit mode stays where the last item takes no breakpoint', () => {
    const last = { type: 'shell_call_output', call_id: 'c', output: [{ stdout: words(2000) }] }
    const sent = planned({ model, input: [developer, user('Hey.'), { type: 'shell_call', call_id: 'c' }, last] })
    expect(sent.prompt_cache_options).toBeUndefined()
    expect(sent.input.at(-1)).toEqual(last)
  })
})

test('a request whose history the vendor holds goes out as it is', () => {
  const tools = ['b', 'a'].map((name) => ({ type: 'function', name }))
  const input = [{ role: 'developer', content: LONG_TEXT }, user('Hey.')]
  const plan = planner({ rewrite: 'always' })
  plan({ model: 'gpt-6-sol', input, tools: tools.toReversed() })
  for (const request of [
    { model: 'gpt-6-sol', input, tools, previous_response_id: 'resp_1' },
    { model: 'gpt-6-sol', input, tools, conversation: { id: 'conv_1' } },
    claude({ system: LONG_TEXT, thread: { id: 't' } }),
  ]) {
    expect(plan(request)).toEqual(request)
  }
})

test.each([
  { wrap: (tools) => ({ model: 'gemini-2.5-flash', contents: 'Hey.', config: { tools } }), url: undefined },
  {
    wrap: (tools) => ({ contents: [{ role: 'user', parts: [{ text: 'Hey.' }] }], tools }),
    url: 'https://gateway.test/v1beta/models/gemini-2.5-flash:generateContent',
  },
])("Gemini's shuffled declarations get one order, and nothing else changes: $url", ({ wrap, url }) => {
  const request = (names) => wrap([{ googleSearch: {} }, { functionDeclarations: names.map((name) => ({ name })) }])
  const plan = planner({}, { url })
  plan(request(['a', 'b', 'c']))
  expect(plan(request(['c', 'a', 'b']))).toEqual(request(['a', 'b', 'c']))
})

describe('Chat', () => {
  const messages = [{ role: 'system', content: LONG_TEXT }, user('Hey.')]

  test("Claude on OpenRouter gets cache_control, within what the caller's markers leave", () => {
    const model = 'anthropic/claude-sonnet-4.6'
    expect(planned({ model, messages }).messages[0].content).toEqual([text(LONG_TEXT, SHORT)])
    const tools = [{ type: 'function', function: { name: 'a' }, ...SHORT }]
    const marked = [...messages, { ...assistant('Yes?'), ...SHORT }, user('More.'), assistant('So.'), user('Go on.')]
    expect(count(planned({ model, tools, messages: marked, ...SHORT }), 'cache_control')).toBe(4)
  })

  test.each(['deepseek-v4-pro', 'grok-4.7', 'mistral-medium-3-5', 'openai/gpt-oss-120b', 'openai/gpt-6-sol'])(
    '%s gets no new field',
    (model) => {
      const plan = planner()
      for (let call = 0; call < 3; call++) expect(plan({ model, messages })).toEqual({ model, messages })
    },
  )
})
