// A placeholder in each vendor's format, whole and as a stream's events. Every count of tokens is 0.

import { renderOutput } from '../simulator'
import type { Placeholder } from './placeholder'

/** An event's name, where the format has names, and its data. */
export type StreamEvent = [name: string | undefined, data: object | string]

type Render = (placeholder: Placeholder, model: string, id: string) => { whole: object; events: StreamEvent[] }

const typed = (events: [string, object][]): StreamEvent[] => events.map(([type, rest]) => [type, { type, ...rest }])

const anthropic: Render = ({ text, tool }, model, id) => {
  const use = tool && { type: 'tool_use', id: `toolu_${id}`, name: tool, input: JSON.parse(text) }
  const ending = { stop_reason: use ? 'tool_use' : 'end_turn', stop_sequence: null }
  const usage = { input_tokens: 0, output_tokens: 0 }
  const message = { id: `msg_${id}`, type: 'message', role: 'assistant', model, usage }
  const delta = use ? { type: 'input_json_delta', partial_json: text } : { type: 'text_delta', text }
  const events = typed([
    ['message_start', { message: { ...message, content: [], stop_reason: null, stop_sequence: null } }],
    ['content_block_start', { index: 0, content_block: use ? { ...use, input: {} } : { type: 'text', text: '' } }],
    ['content_block_delta', { index: 0, delta }],
    ['content_block_stop', { index: 0 }],
    ['message_delta', { delta: ending, usage }],
    ['message_stop', {}],
  ])
  return { whole: { ...message, content: [use || { type: 'text', text }], ...ending }, events }
}

const chat: Render = ({ text, tool }, model, id) => {
  const call = { index: 0, id: `call_${id}`, type: 'function', function: { name: tool, arguments: text } }
  const message = { role: 'assistant', ...(tool ? { content: null, tool_calls: [call] } : { content: text }) }
  const usage = { prompt_tokens: 0, completion_tokens: 0, total_tokens: 0 }
  const wrap = (object: string, choice: object) => {
    const choices = [{ index: 0, finish_reason: tool ? 'tool_calls' : 'stop', ...choice }]
    return { id: `chatcmpl-${id}`, object, created: 0, model, choices, usage }
  }
  const chunks = [{ delta: message, finish_reason: null }, { delta: {} }].map((each) =>
    wrap('chat.completion.chunk', each),
  )
  return { whole: wrap('chat.completion', { message }), events: [...chunks, '[DONE]'].map((data) => [undefined, data]) }
}

const responses: Render = ({ text, tool }, model, id) => {
  const [item] = renderOutput(
    tool ? { id, toolCall: { name: tool, input: JSON.parse(text) } } : { id, text },
    undefined,
  )
  const details = { input_tokens_details: { cached_tokens: 0 }, output_tokens_details: { reasoning_tokens: 0 } }
  const usage = { input_tokens: 0, output_tokens: 0, total_tokens: 0, ...details }
  const whole = {
    id: `resp_${id}`,
    object: 'response',
    created_at: 0,
    model,
    status: 'completed',
    output: [item],
    usage,
  }
  const at = { item_id: item?.id, output_index: 0, content_index: 0 }
  const part = { type: 'output_text', text, annotations: [] }
  const callEvents: [string, object][] = [
    ['output_item.added', { ...at, item: { ...item, arguments: '' } }],
    ['function_call_arguments.delta', { ...at, delta: text }],
  ]
  const textEvents: [string, object][] = [
    ['output_item.added', { ...at, item: { ...item, content: [] } }],
    ['content_part.added', { ...at, part: { ...part, text: '' } }],
    ['output_text.delta', { ...at, delta: text }],
    ['output_text.done', { ...at, text }],
    ['content_part.done', { ...at, part }],
  ]
  const events: [string, object][] = [
    ['created', { response: { ...whole, status: 'in_progress', output: [] } }],
    ...(tool ? callEvents : textEvents),
    ['output_item.done', { ...at, item }],
    ['completed', { response: whole }],
  ]
  return {
    whole,
    events: typed(events.map(([name, rest], at) => [`response.${name}`, { sequence_number: at, ...rest }])),
  }
}

const gemini: Render = ({ text, tool }, modelVersion) => {
  const parts = [tool ? { functionCall: { name: tool, args: JSON.parse(text) } } : { text }]
  const usageMetadata = { promptTokenCount: 0, candidatesTokenCount: 0, totalTokenCount: 0 }
  const candidates = [{ index: 0, content: { role: 'model', parts }, finishReason: 'STOP' }]
  const whole = { candidates, usageMetadata, modelVersion }
  return { whole, events: [[undefined, whole]] }
}

const converse: Render = ({ text, tool }, _, id) => {
  const use = tool && { toolUseId: `tooluse_${id}`, name: tool }
  const content = [use ? { toolUse: { ...use, input: JSON.parse(text) } } : { text }]
  const stopReason = use ? 'tool_use' : 'end_turn'
  const metadata = { usage: { inputTokens: 0, outputTokens: 0, totalTokens: 0 }, metrics: { latencyMs: 0 } }
  const at = { contentBlockIndex: 0 }
  const events: StreamEvent[] = [
    ['messageStart', { role: 'assistant' }],
    ['contentBlockDelta', { ...at, delta: use ? { toolUse: { input: text } } : { text } }],
    ['contentBlockStop', at],
    ['messageStop', { stopReason }],
    ['metadata', metadata],
  ]
  if (use) events.splice(1, 0, ['contentBlockStart', { ...at, start: { toolUse: use } }])
  return { whole: { output: { message: { role: 'assistant', content } }, stopReason, ...metadata }, events }
}

const invoke: Render = (...given) => {
  const { whole, events } = anthropic(...given)
  const toBytes = (data: unknown) => Buffer.from(JSON.stringify(data)).toString('base64')
  return { whole, events: events.map(([, data]) => ['chunk', { bytes: toBytes(data) }]) }
}

/** By the format's name. */
export const ANSWERS: Record<string, Render> = {
  anthropic,
  'openai-chat': chat,
  'openai-responses': responses,
  gemini,
  'bedrock-converse': converse,
  'bedrock-invoke': invoke,
}
