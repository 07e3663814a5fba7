import { expect, test } from 'vitest'
import { readRow } from '../../../src/tools/replay/readers'
import * as write from './exports'
import { read, rebuild, saved } from './support'

const [first, second] = write.calls
const SCHEMA = { type: 'object', properties: { order: { type: 'number' } } }
const TOOLS = [{ type: 'function', function: { name: 'find', parameters: SCHEMA } }]
const CHAT = [
  { role: 'system', content: 'Be brief.' },
  { role: 'user', content: 'Where is it?' },
  { role: 'assistant', tool_calls: [{ id: 'c', function: { name: 'find', arguments: '{"order":7}' } }] },
  { role: 'tool', tool_call_id: 'c', content: 'Sent' },
]

const generation = (input, attributes = {}, rest = {}) => ({
  id: 'call',
  projectId: 'shop',
  type: 'GENERATION',
  startTime: '2026-12-07T09:00:00Z',
  model: 'gpt-4o',
  input: JSON.stringify(input),
  metadata: JSON.stringify({ attributes }),
  usageDetails: { input: 100, output: 5 },
  ...rest,
})

const fromAiSdk = [
  CHAT[0],
  { role: 'user', content: [{ type: 'text', text: 'Where is it?', providerOptions: {} }] },
  { role: 'assistant', content: [{ type: 'tool-call', toolCallId: 'c', toolName: 'find', input: { order: 7 } }] },
  { role: 'tool', content: [{ type: 'tool-result', toolCallId: 'c', output: { type: 'text', value: 'Sent' } }] },
]
const aiSdkTools = { 'ai.prompt.tools': [JSON.stringify({ type: 'function', name: 'find', inputSchema: SCHEMA })] }
const serialized = (name, kwargs) => ({ lc: 1, type: 'constructor', id: ['langchain', name], kwargs })
const openInference = {
  'openinference.span.kind': 'LLM',
  'llm.model_name': 'gpt-4o',
  'llm.tools.0.tool.json_schema': JSON.stringify(TOOLS[0]),
  'llm.input_messages.0.message.role': 'system',
  'llm.input_messages.0.message.content': 'Be brief.',
  'llm.input_messages.1.message.role': 'user',
  'llm.input_messages.1.message.content': 'Where is it?',
  'llm.input_messages.2.message.role': 'assistant',
  'llm.input_messages.2.message.tool_calls.0.tool_call.id': 'c',
  'llm.input_messages.2.message.tool_calls.0.tool_call.function.name': 'find',
  'llm.input_messages.2.message.tool_calls.0.tool_call.function.arguments': '{"order":7}',
  'llm.input_messages.3.message.role': 'tool',
  'llm.input_messages.3.message.tool_call_id': 'c',
  'llm.input_messages.3.message.content': 'Sent',
  'llm.output_messages.0.message.content': 'It was sent.',
}

test.for(
  Object.entries({
    'the AI SDK in Langfuse': generation(fromAiSdk, aiSdkTools, { modelParameters: { system: 'openai.responses' } }),
    'the AI SDK in OTLP': write.toSpan(first, {
      'ai.operationId': 'ai.streamText.doStream',
      'ai.model.id': 'gpt-4o',
      'ai.prompt.messages': JSON.stringify(fromAiSdk),
      'ai.prompt.tools': JSON.stringify(aiSdkTools['ai.prompt.tools']),
    }),
    '.NET in Langfuse': generation(
      [
        { role: 'user', parts: [{ type: 'text', content: 'Where is it?' }] },
        {
          role: 'assistant',
          parts: [
            { type: 'tool_call', id: 'c', name: 'find', arguments: { order: 7 } },
            { type: 'Microsoft.Extensions.AI.TextReasoningContent', content: { protectedData: 'AAAA' } },
          ],
        },
        { role: 'tool', parts: [{ type: 'tool_call_response', id: 'c', response: 'Sent' }] },
      ],
      {
        'gen_ai.system_instructions': '[{"type":"text","content":"Be brief."}]',
        'gen_ai.tool.definitions': JSON.stringify([{ type: 'function', name: 'find', parameters: SCHEMA }]),
      },
    ),
    'LangChain in Langfuse': generation([
      serialized('SystemMessage', { content: 'Be brief.' }),
      { type: 'human', content: 'Where is it?' },
      serialized('AIMessageChunk', { content: '', tool_calls: [{ id: 'c', name: 'find', args: { order: 7 } }] }),
      { role: 'find', tool_call_id: 'c', content: 'Sent' },
      { role: 'tool', content: { name: 'find', parameters: SCHEMA } },
    ]),
    'OpenInference in Langfuse': generation({ args: [] }, openInference),
    'OpenInference in OTLP': write.toSpan(first, openInference),
    'OpenInference in Phoenix': { context: { span_id: 'a' }, start_time: '2026-12-07', attributes: openInference },
  }),
)('%s gives the whole request', ([, row]) => {
  const { request } = readRow(JSON.stringify(row))
  expect(request).toMatchObject({ model: 'gpt-4o', tools: TOOLS, messages: CHAT })
  expect(JSON.stringify(request)).not.toMatch(/openai\.responses|AAAA/)
})

test("Claude's markers are kept from the AI SDK's options and from OpenInference's input", () => {
  const cache_control = { type: 'ephemeral' }
  const system = [{ type: 'text', text: 'Be brief.', cache_control }]
  const marked = [{ ...CHAT[0], providerOptions: { anthropic: { cacheControl: cache_control } } }, CHAT[1]]
  const model = 'claude-sonnet-4-6'
  const input = JSON.stringify({ model, max_tokens: 9, system, messages: [CHAT[1]] })
  const span = write.toSpan(first, { 'openinference.span.kind': 'LLM', 'input.value': input })
  for (const row of [generation(marked, {}, { model, usageDetails: {} }), span]) {
    expect(rebuild(row).params.system).toEqual(system)
  }
})

test("the generations around the AI SDK's steps are not calls, but one with its own usage is", async () => {
  const bare = { model: null, usageDetails: {} }
  const { rows, duplicates } = await read(
    saved([
      generation('Where is it?', {}, { ...bare, id: 'handler' }),
      generation(CHAT, { 'ai.operationId': 'ai.streamText' }, { id: 'steps', parentObservationId: 'handler' }),
      generation(CHAT, {}, { id: 'step', parentObservationId: 'steps' }),
      generation(CHAT, {}, { id: 'inner', parentObservationId: 'step', usageDetails: { input: 100, output: 9 } }),
    ]),
  )
  expect({ ids: rows.map(({ id }) => id), duplicates }).toEqual({ ids: ['step', 'inner'], duplicates: 2 })
})

test('a call that two tracers record side by side counts once, and a repeat of it counts again', async () => {
  const span = (call, spanId, name) => ({ ...write.toSpan(call, openInference), spanId, name })
  const soon = { ...first, ms: first.ms + 2 }
  const spans = [
    span(first, 'a', 'ChatOpenAI'),
    span(soon, 'b', 'Chat'),
    span(soon, 'c', 'Chat'),
    span(second, 'd', 'Other'),
  ]
  expect((await read(saved(spans))).rows.map(({ id }) => id)).toEqual(['trace/b', 'trace/c', 'trace/d'])
})

test("a count that is far below the size of a tool's schema is believed", () => {
  const tool = { name: 'find', parameters: { type: 'object', description: 'An order. '.repeat(2000) } }
  expect(rebuild(generation(CHAT, { 'gen_ai.tool.definitions': [tool] })).usage).toMatchObject({ promptTokens: 100 })
})

test.for([
  generation(CHAT, {}, { sessionId: 'talk' }),
  write.span(first, { 'gen_ai.conversation.id': 'talk' }),
  { ...write.spendLog(first), session_id: 'talk' },
])('row %# names its conversation', (row) => {
  expect(readRow(JSON.stringify(row)).conversationId).toBe('talk')
})
