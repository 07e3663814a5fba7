import type Anthropic from '@anthropic-ai/sdk'
import type OpenAI from 'openai'
import type { Thought, Thoughts } from './thoughts'
import type { Call, Target, Turn } from './types'

const MAX_TOKENS = 1024
const SCHEMA = { type: 'object' as const, properties: { input: { type: 'string' } } }

const contentOf = <Type extends string>(system: string | string[], type: Type) =>
  typeof system === 'string' ? system : system.map((text) => ({ type, text }))

function anthropicMessage(turn: Turn, thought?: Thought): Anthropic.MessageParam {
  const { role, text } = turn
  const thinking = thought ? [thought as Anthropic.ThinkingBlockParam] : []
  if (role === 'tool-call') {
    return {
      role: 'assistant',
      content: [...thinking, { type: 'tool_use', id: turn.id, name: turn.name, input: { input: text } }],
    }
  }
  if (role === 'tool-result') {
    return { role: 'user', content: [{ type: 'tool_result', tool_use_id: turn.id, content: text }] }
  }
  return { role, content: thought ? [...thinking, { type: 'text', text }] : text }
}

export function toAnthropic(
  { tools, system, turns }: Call,
  model: string,
  thoughts?: Thoughts,
): Anthropic.MessageCreateParamsNonStreaming {
  return {
    model,
    max_tokens: MAX_TOKENS,
    ...(tools && { tools: tools.map((tool) => ({ ...tool, input_schema: SCHEMA })) }),
    ...(system && { system: contentOf(system, 'text') }),
    messages: turns.map((turn, index) => anthropicMessage(turn, thoughts?.findAfter(turns[index - 1]))),
  }
}

function openAiMessage(turn: Turn): OpenAI.ChatCompletionMessageParam {
  const { role, text } = turn
  if (role === 'tool-call') {
    const called = { name: turn.name, arguments: JSON.stringify({ input: text }) }
    return { role: 'assistant', content: null, tool_calls: [{ type: 'function', id: turn.id, function: called }] }
  }
  if (role === 'tool-result') return { role: 'tool', tool_call_id: turn.id, content: text }
  return { role, content: text }
}

export function toOpenAiChat(
  { tools, system, turns }: Call,
  model: string,
): OpenAI.ChatCompletionCreateParamsNonStreaming {
  const messages = turns.map(openAiMessage)
  return {
    model,
    max_completion_tokens: MAX_TOKENS,
    ...(tools && { tools: tools.map((tool) => ({ type: 'function', function: { ...tool, parameters: SCHEMA } })) }),
    messages: system ? [{ role: 'system', content: contentOf(system, 'text') }, ...messages] : messages,
  }
}

function responsesItem(turn: Turn): OpenAI.Responses.ResponseInputItem {
  const { role, text } = turn
  if (role === 'tool-call') {
    return { type: 'function_call', call_id: turn.id, name: turn.name, arguments: JSON.stringify({ input: text }) }
  }
  if (role === 'tool-result') return { type: 'function_call_output', call_id: turn.id, output: text }
  return { role, content: text }
}

function toOpenAiResponses(
  { tools, system, turns }: Call,
  model: string,
  thoughts?: Thoughts,
): OpenAI.Responses.ResponseCreateParams {
  const input = turns.flatMap((turn, index) => {
    const thought = thoughts?.findAfter(turns[index - 1]) as OpenAI.Responses.ResponseReasoningItem | undefined
    return thought ? [thought, responsesItem(turn)] : [responsesItem(turn)]
  })
  return {
    model,
    max_output_tokens: MAX_TOKENS,
    ...(tools && { tools: tools.map((tool) => ({ type: 'function', ...tool, parameters: SCHEMA, strict: false })) }),
    // Not `instructions`, which takes no breakpoint.
    input: system ? [{ role: 'developer', content: contentOf(system, 'input_text') }, ...input] : input,
  }
}

const RENDERERS = { anthropic: toAnthropic, 'openai-chat': toOpenAiChat, 'openai-responses': toOpenAiResponses }

export const render = (call: Call, { format, model }: Target, thoughts?: Thoughts) =>
  RENDERERS[format](call, model, thoughts)
