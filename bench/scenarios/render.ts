import type Anthropic from '@anthropic-ai/sdk'
import type OpenAI from 'openai'
import type { Call, Target, Turn } from './types'

const MAX_TOKENS = 1024
const SCHEMA = { type: 'object' as const, properties: { input: { type: 'string' } } }

const contentOf = (system: string | string[]) =>
  typeof system === 'string' ? system : system.map((text) => ({ type: 'text' as const, text }))

function anthropicMessage(turn: Turn): Anthropic.MessageParam {
  const { role, text } = turn
  if (role === 'tool-call') {
    return { role: 'assistant', content: [{ type: 'tool_use', id: turn.id, name: turn.name, input: { input: text } }] }
  }
  if (role === 'tool-result') {
    return { role: 'user', content: [{ type: 'tool_result', tool_use_id: turn.id, content: text }] }
  }
  return { role, content: text }
}

export function toAnthropic({ tools, system, turns }: Call, model: string): Anthropic.MessageCreateParamsNonStreaming {
  return {
    model,
    max_tokens: MAX_TOKENS,
    ...(tools && { tools: tools.map((tool) => ({ ...tool, input_schema: SCHEMA })) }),
    ...(system && { system: contentOf(system) }),
    messages: turns.map(anthropicMessage),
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
    messages: system ? [{ role: 'system', content: contentOf(system) }, ...messages] : messages,
  }
}

export const render = (call: Call, { format, model }: Target) =>
  format === 'anthropic' ? toAnthropic(call, model) : toOpenAiChat(call, model)
