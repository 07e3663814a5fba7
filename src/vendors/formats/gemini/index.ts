import { asCount, asObject, asObjects, type Json } from '../../../core/util/json'
import type { TokenCounts } from '../../models/cost'
import { type AnswerPart, type Content, readChoicesEnding, summarize, toTextPart } from '../shared/answers'
import { mayGenerateText } from '../shared/messages'
import type { Dialect, Format } from '../shared/types'
import { count, toCounts } from '../shared/usage'
import { writeEdits } from '../shared/write'
import { findCacheName, read } from './prompt'

/** Gemini has no markers, so all that Garner changes is order. */
const DIALECT: Dialect = { textBlock: (text) => ({ text }), marked: (block) => [block] }

function countTokens(usage: Json): TokenCounts | undefined {
  const prompt = asCount(usage.promptTokenCount)
  if (prompt === undefined) return undefined
  const cached = count(usage.cachedContentTokenCount)
  const output = count(usage.candidatesTokenCount) + count(usage.thoughtsTokenCount)
  return toCounts(prompt + count(usage.toolUsePromptTokenCount) - cached, output, cached)
}

const readPart = ({ text, thought, functionCall, inlineData }: Json): AnswerPart =>
  functionCall ? 'tool' : thought ? 'thinking' : toTextPart(text ?? asObject(inlineData).data)

/** Gemini answers a blocked prompt with no candidates at all. */
const isBlocked = (answer: Json) => asObject(answer.promptFeedback).blockReason

function readContent(response: Json): Content | undefined {
  if (isBlocked(response)) return summarize(false, [])
  if (!Array.isArray(response.candidates)) return undefined
  const candidates = asObjects(response.candidates)
  return summarize(
    candidates.every(({ finishReason, continuationToken }) => finishReason === 'STOP' && !continuationToken),
    candidates.map(({ content }) => asObjects(asObject(content).parts).map(readPart)),
  )
}

/** Google's `generateContent`, through the Gemini API or Vertex. */
export const gemini: Format = {
  format: 'gemini',
  paths: [
    [/\/publishers\/google\/models\/([^/]+):(?:generateContent|streamGenerateContent)$/, 'vertex'],
    [/\/models\/([^/]+):(?:generateContent|streamGenerateContent)$/],
  ],
  modelField: 'model',
  holdsPrompt: (body) => body.contents != null,
  matchesParams: (params, id) => params.contents != null && mayGenerateText(params, id),
  chooseDefaultProvider: (option) => (option === 'vertex' ? option : 'google'),
  vendor: 'google',

  caching: ['automatic'],
  takesLong: false,
  hidesPrompt: (request) => findCacheName(request) != null,
  read,
  write: (request, edits) => ({ request: writeEdits(request, edits, DIALECT), added: [] }),

  usageField: 'usageMetadata',
  countTokens,
  readEnding(event) {
    const ending = readChoicesEnding(event.candidates)
    return ending === 'open' && isBlocked(event) ? 'complete' : ending
  },
  readContent,

  memo: {
    findSettings: ({ config, generationConfig, generation_config }) => [
      config,
      generationConfig,
      generation_config,
      asObject(asObject(config).httpOptions).extraBody,
    ],
    statefulFields: ['cachedContent', 'cached_content', 'previous_interaction_id', 'continuationToken'],
    outputLimits: ['maxOutputTokens'],
    asksForVariety: ({ candidateCount, candidate_count, topP, topK }) =>
      Number(candidateCount ?? candidate_count) > 1 || (topP ?? topK) != null,
  },
  thoughts: {
    conversation: 'contents',
    holders: ['candidates', 'contents', 'content', 'parts'],
    signatures: ['thoughtSignature', 'thought_signature'],
  },
}
