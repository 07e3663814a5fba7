import { asObject, asObjects, type Json } from '../../../core/util/json'
import { type Content, readTypedPart, summarize } from '../shared/answers'
import { mayGenerateText } from '../shared/messages'
import { BREAKPOINT_MARKER } from '../shared/openai-caching'
import type { Ending, Format } from '../shared/types'
import { countOpenAiTokens } from '../shared/usage'
import { pings } from './pings'
import { read, write } from './prompt'

function readEnding({ type, object, status }: Json): Ending {
  if (type === 'response.failed' || type === 'response.error') return 'error'
  if (object === 'response' && status === 'failed') return 'error'
  return type === 'response.completed' || type === 'response.incomplete' ? 'complete' : 'open'
}

function readContent({ output, status }: Json): Content | undefined {
  if (!Array.isArray(output)) return undefined
  const items = asObjects(output)
  // A response can be completed while one of its items is not.
  const isFinished = status === 'completed' && items.every((item) => (item.status ?? status) === status)
  const parts = items.flatMap((item) => (item.type === 'message' ? asObjects(item.content) : [item]))
  return summarize(isFinished, [parts.map(readTypedPart)])
}

/** OpenAI's Responses API. */
export const openAiResponses: Format = {
  format: 'openai-responses',
  paths: [[/\/responses$/]],
  modelField: 'model',
  holdsPrompt: (body) => (body.input ?? body.prompt ?? body.previous_response_id) != null,
  matchesParams: (params, id) =>
    params.contents == null &&
    (params.input ?? params.previous_response_id ?? asObject(params.prompt).id) != null &&
    mayGenerateText(params, id),
  chooseVariant: ({ spec }) => (spec.instructionsLast ? withInstructionsLast : openAiResponses),

  caching: ['breakpoints', 'automatic'],
  takesLong: true,
  takesCacheKey: true,
  marker: BREAKPOINT_MARKER,
  hidesPrompt: (request) => (request.previous_response_id ?? request.conversation ?? request.prompt) != null,
  mayBeContinued: (request) => request.store !== false,
  read,
  write,
  pings,

  findNestedUsage: (event) => asObject(event.response).usage,
  countTokens: countOpenAiTokens,
  readEnding,
  readContent,

  memo: {
    // The default of storing is harmless: a memoized answer keeps its id, which can be continued any number of times.
    statefulFields: ['previous_response_id', 'conversation', 'prompt', 'background', 'store'],
    isStateful: (request) =>
      pings.isPing(request) || asObjects(request.input).some(({ type }) => type === 'compaction_trigger'),
    outputLimits: ['max_output_tokens'],
  },
  thoughts: {
    conversation: 'input',
    holders: ['response', 'output', 'item'],
    types: ['reasoning', 'item_reference'].map((type) => [type, ['id', 'encrypted_content']]),
    arriveApart: true,
  },
}

/** From GPT-6.2 on, `instructions` follows the input. */
const withInstructionsLast: Format = { ...openAiResponses, read: (request, rules) => read(request, rules, true) }
