import { expect, test } from 'vitest'
import { detectShape } from '../../../src/vendors/routing/shape'
import { assistant, claude, text, user, words } from '../../tools/simulator/support'
import { planned } from '../routing/support'

const model = 'anthropic/claude-sonnet-5'
const messages = [{ role: 'system', content: 'Be brief.' }, user('Hey.')]
const saying = (...parts) => ({ model, messages: [user(parts)] })

test.each([
  ['the AI SDK, with a system prompt', { model, system: 'Be brief.', messages: [user('Hey.')] }],
  ['the AI SDK, with a bare model id', { model: 'claude-sonnet-5', system: 'Be brief.', messages: [user('Hey.')] }],
  ['the AI SDK, with a limit', { model, maxOutputTokens: 9, messages }],
  ['the AI SDK, with a model object', { model: { modelId: 'claude-sonnet-5' }, messages }],
  ['the AI SDK, with tools by name', { model, tools: { find: {} }, messages }],
  ['the AI SDK, with an image', saying({ type: 'image', image: 'AAAA' })],
  ['the AI SDK, with options on a part', saying(text('Hey.', { providerOptions: {} }))],
  ['the AI SDK, with a tool call', { model, messages: [assistant([{ type: 'tool-call', toolCallId: 'a' }])] }],
  ['generateObject', { model, schema: {}, messages }],
  ['streamText', { model, onFinish() {}, messages }],
  ['a chat UI', { model, messages: [{ role: 'user', parts: [text('Hey.')] }] }],
  ['LangChain, with pairs', { model: 'gpt-6-sol', messages: [['human', 'Hey.']] }],
  ['LangChain, with its own roles', { model: 'gpt-6-sol', messages: [{ role: 'human', content: 'Hey.' }] }],
  ['LangChain, with message objects', { model: 'gpt-6-sol', messages: [{ type: 'human', content: 'Hey.' }] }],
  ['LangChain, with an input', { model: 'gpt-6-sol', input: [['human', 'Hey.']] }],
  ['Genkit', saying({ text: 'Hey.' })],
  ['an agent runner', { model: 'gpt-6-sol', input: 'Hey.', modelSettings: {} }],
  ['a host with an input object', { model: 'openai/gpt-6-sol', input: { prompt: 'Hey.' } }],
  ['chat messages beside a modelId', { modelId: 'anthropic.claude-sonnet-5', messages }],
  ['contents beside a framework field', { model: 'gemini-3.5-flash', contents: 'Hey.', callbacks: [] }],
])('parameters for %s are no request', (_, params) => {
  expect(detectShape(params, undefined)).toBeUndefined()
})

test.each([
  [
    "Mistral's SDK",
    { model: 'mistral-medium-3-5', maxTokens: 9, topP: 1, toolChoice: 'auto', messages },
    'openai-chat',
  ],
  ["OpenRouter's SDK", { model, maxCompletionTokens: 9, responseFormat: {}, messages }, 'openai-chat'],
  ["OpenRouter's SDK for responses", { model, maxOutputTokens: 9, input: 'Hey.' }, 'openai-responses'],
  ["Gemini's SDK", { model: 'gemini-3.5-flash', contents: 'Hey.', config: { maxOutputTokens: 9 } }, 'gemini'],
  ['Claude, with both kinds of system text', claude({ system: 'Be kind.', messages }), 'anthropic'],
])('parameters for %s are a request', (_, params, format) => {
  const shape = detectShape(params, undefined)
  expect(shape.isAmbiguous ? 'ambiguous' : shape.format.format).toBe(format)
})

test("a request that opens with an effort message is Claude's", () => {
  const effort = { role: 'system', output_config: { effort: 'low' } }
  const sent = planned(claude({ model: 'claude-sonnet-5-5', messages: [effort, user(words(2000))] }))
  expect(sent.messages).toEqual([effort, user([text(words(2000), { cache_control: { type: 'ephemeral' } })])])
})
