/**
 * What an application has to know of each API: how to write a request, which of the SDK's resources takes it, how to
 * read a stream, and how to add an answer and the next question to the history.
 */

import Anthropic from '@anthropic-ai/sdk'
import OpenAI from 'openai'
import { assistant, BREAK, SHORT, user } from '../../tools/simulator/support'

const THINKING = {
  on: undefined,
  off: { type: 'disabled' },
  'drops mismatches': { type: 'adaptive', block_binding: { prefix_mismatch_behavior: 'drop_block' } },
}
const NO_INPUT = { type: 'object', properties: {} }

/** One text goes as a string, unless the site puts a marker of its own on it. */
function toContent(texts, type, marker) {
  if (texts.length === 1 && !marker) return texts[0]
  return texts.map((text, at) => ({ type, text, ...(at === texts.length - 1 && marker) }))
}

const toDeveloperTurns = (site, system, type) =>
  system.length > 0 ? [{ role: 'developer', content: toContent(system, type, site.hasMarker && BREAK) }] : []

const messages = {
  path: '/v1/messages',
  resource: (client) => new Anthropic(client).messages,
  write: (site, { system, tools, turns }) => ({
    model: 'claude-sonnet-5-5',
    max_tokens: 99,
    thinking: THINKING[site.thinking],
    tools: tools?.map((tool) => ({ ...tool, input_schema: NO_INPUT })),
    system: system.length > 0 ? toContent(system, 'text', site.hasMarker && SHORT) : undefined,
    messages: turns,
  }),
  readText: ({ delta }) => delta?.text,
  assemble(events) {
    const content = []
    for (const { content_block, delta, index } of events) {
      if (content_block) content[index] = { ...content_block }
      for (const field of ['text', 'thinking', 'signature']) if (delta?.[field]) content[index][field] += delta[field]
    }
    return { ...events[0].message, content }
  },
  finish: (helper) => helper.finalMessage(),
  readOutput: ({ content }) => content,
  nextTurns(output, question) {
    const results = output
      .filter(({ type }) => type === 'tool_use')
      .map(({ id }) => ({ type: 'tool_result', tool_use_id: id, content: question }))
    return { answer: [assistant(output)], question: [user(results.length > 0 ? results : question)] }
  },
}

const responses = {
  path: '/responses',
  resource: (client) => new OpenAI(client).responses,
  write: (site, { system, tools, turns, previousId }) => ({
    model: 'gpt-6.2-sol',
    store: site.api === 'stored responses',
    previous_response_id: previousId,
    reasoning: site.thinking === 'off' ? { effort: 'none' } : undefined,
    tools: tools?.map((tool) => ({ type: 'function', ...tool, parameters: NO_INPUT })),
    input: [...(previousId ? [] : toDeveloperTurns(site, system, 'input_text')), ...turns],
  }),
  readText: ({ type, delta }) => (type === 'response.output_text.delta' ? delta : undefined),
  assemble: (events) => events.at(-1).response,
  finish: (helper) => helper.finalResponse(),
  readOutput: ({ output }) => output,
  nextTurns(output, question) {
    const results = output
      .filter(({ type }) => type === 'function_call')
      .map(({ call_id }) => ({ type: 'function_call_output', call_id, output: question }))
    return { answer: output, question: results.length > 0 ? results : [user(question)] }
  },
}

const chat = {
  path: '/chat/completions',
  resource: (client) => new OpenAI(client).chat.completions,
  write: (site, { system, tools, turns }) => ({
    model: 'gpt-6.2-sol',
    tools: tools?.map((tool) => ({ type: 'function', function: { ...tool, parameters: NO_INPUT } })),
    messages: [...toDeveloperTurns(site, system, 'text'), ...turns],
  }),
  readText: ({ choices }) => choices[0]?.delta.content,
  assemble: (events) => ({ choices: [{ message: { content: events.map(chat.readText).join('') } }] }),
  finish: (helper) => helper.finalChatCompletion(),
  readOutput: ({ choices }) => [assistant(choices[0].message.content)],
  nextTurns: (output, question) => ({ answer: output, question: [user(question)] }),
}

export const APIS = { messages, responses, 'stored responses': responses, chat }

export const isThought = ({ type }) => type === 'thinking' || type === 'reasoning'
