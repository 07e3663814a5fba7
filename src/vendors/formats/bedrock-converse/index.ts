import { asCount, asObject, asObjects, type Json } from '../../../core/util/json'
import { sum } from '../../../core/util/numbers'
import type { TokenCounts } from '../../models/cost'
import { type AnswerPart, isNormalStop, summarize, toTextPart } from '../shared/answers'
import { MENTIONS_CACHING } from '../shared/claude'
import { hasMessages, hasPart } from '../shared/messages'
import type { Ending, Format } from '../shared/types'
import { count, toCounts } from '../shared/usage'
import { read, readForNova, write } from './prompt'

function matchesParams({ system, messages, body }: Json): boolean {
  if (body != null || !Array.isArray(messages) || typeof system === 'string') return false
  const turns = asObjects(messages)
  return !turns.some(({ content }) => typeof content === 'string') && !hasPart(turns, true)
}

function countTokens(usage: Json): TokenCounts | undefined {
  const input = asCount(usage.inputTokens)
  if (input === undefined) return undefined
  const tiers = asObjects(usage.cacheDetails)
  const long = sum(tiers, (tier) => (tier.ttl === '1h' ? count(tier.inputTokens) : 0))
  const { outputTokens, cacheReadInputTokens, cacheWriteInputTokens } = usage
  return toCounts(input, count(outputTokens), count(cacheReadInputTokens), count(cacheWriteInputTokens), long)
}

/** Bedrock names an error in a stream by a key such as `throttlingException`. */
function readEnding(event: Json): Ending {
  if (Object.keys(event).some((name) => name.endsWith('Exception') && event[name])) return 'error'
  return (event.messageStop ?? event.stopReason) ? 'complete' : 'open'
}

const readPart = ({ text, toolUse, reasoningContent }: Json): AnswerPart =>
  toolUse ? 'tool' : reasoningContent ? 'thinking' : toTextPart(text)

/** Amazon Bedrock's Converse API. */
export const bedrockConverse: Format = {
  format: 'bedrock-converse',
  paths: [[/\/model\/(.+)\/converse(?:-stream)?$/]],
  modelField: 'modelId',
  holdsPrompt: hasMessages,
  matchesParams,
  provider: 'bedrock',
  vendor: 'anthropic',
  chooseVariant: ({ spec }) => (spec.vendor === 'amazon' ? forNova : bedrockConverse),

  caching: ['markers', 'automatic'],
  takesLong: true,
  marker: {
    name: 'cachePoint',
    isBlock: true,
    holders: ['toolConfig', 'system', 'messages'],
    refusals: [MENTIONS_CACHING],
  },
  read,
  write,

  findNestedUsage: (event) => asObject(event.metadata).usage,
  countTokens,
  readEnding,
  readContent({ stopReason, output }) {
    if (stopReason === undefined) return undefined
    return summarize(isNormalStop(stopReason), [asObjects(asObject(asObject(output).message).content).map(readPart)])
  },

  memo: {
    findSettings: (request) => [request.inferenceConfig, request.additionalModelRequestFields],
    statefulFields: ['promptVariables'],
    outputLimits: ['maxTokens'],
    asksForVariety: ({ topP }) => topP != null,
  },
  thoughts: {
    conversation: 'messages',
    holders: ['output', 'message', 'content', 'contentBlockDelta', 'delta', 'reasoningContent', 'reasoningText'],
    signatures: ['signature', 'redactedContent'],
  },
}

const forNova: Format = { ...bedrockConverse, takesLong: false, read: readForNova }
