import { asObject, isObject, type Json } from '../../core/util/json'
import { Meter } from '../../vendors/billing/meter'
import { findUsage, unwrapEvent } from '../../vendors/formats/usage'
import { countPromptTokens, type TokenCounts } from '../../vendors/models/cost'
import { camelize, dropNulls, unpack } from './python'
import type { LoggedUsage } from './readers/types'

/** What a log says that a call used. A count that it lacks is undefined, and never 0. */
export interface KnownUsage extends LoggedUsage {
  cacheWriteLongTokens?: number | undefined
}

/** Where SDKs, frameworks and Bedrock's streams keep usage, beside the places that the formats know. */
const USAGE_FIELD = /^(usage(_?(metadata|object|details))?|token_?usage|amazon-bedrock-invocationMetrics)$/i
const HOLDERS = ['message', 'response', 'metadata', 'response_metadata', 'llm_output', 'kwargs', 'meta']

/** Other names for counts that a format reads: those of Bedrock's metrics, LangChain, Ollama, Pydantic AI and Langfuse. */
const ALIASES: Record<string, string> = {
  inputTokenCount: 'inputTokens',
  outputTokenCount: 'outputTokens',
  cacheReadInputTokenCount: 'cacheReadInputTokens',
  cacheWriteInputTokenCount: 'cacheWriteInputTokens',
  cacheCreationInputTokens: 'cacheWriteInputTokens',
  cache_write_input_tokens: 'cache_creation_input_tokens',
  input_token_details: 'input_tokens_details',
  cache_read: 'cached_tokens',
  prompt_eval_count: 'prompt_tokens',
  eval_count: 'completion_tokens',
  request_tokens: 'prompt_tokens',
  response_tokens: 'completion_tokens',
  input: 'input_tokens',
  output: 'output_tokens',
  input_cached_tokens: 'cache_read_input_tokens',
}
const OUTPUT_FIELDS = ['output_tokens', 'completion_tokens', 'outputTokens', 'completionTokens']

function respellCounts(given: unknown): unknown {
  if (typeof given === 'string' && /^\s*\d[\d,]*(\.\d+)?\s*$/.test(given)) return Number(given.replaceAll(',', ''))
  const value = unpack(given)
  if (Array.isArray(value)) return value.map(respellCounts)
  if (!isObject(value)) return value
  const fields = Object.entries(dropNulls(value)).map(([name, inner]) => {
    const count = respellCounts(inner)
    // Claude's `cache_creation` is a table, and LangChain's is a count.
    if (name === 'cache_creation' && typeof count === 'number') return ['cache_write_tokens', count]
    return [Object.hasOwn(ALIASES, name) ? ALIASES[name] : name, count]
  })
  return Object.fromEntries(fields)
}

function findLoggedUsage(event: Json): unknown {
  const holders = [event, ...HOLDERS.map((name) => asObject(unpack(event[name])))]
  const fields = holders.flatMap((holder) => Object.entries(holder))
  const found = fields.find(([name, value]) => USAGE_FIELD.test(name) && isObject(unpack(value)))
  const isItselfUsage = Object.keys(event).some((name) =>
    /^(prompt|input)_?(tokens|token_?count|eval_count)$/i.test(name),
  )
  return found?.[1] ?? findUsage(event) ?? (isItselfUsage ? event : undefined)
}

function respellUsage(event: Json): Json {
  const counts = asObject(respellCounts(findLoggedUsage(unwrapEvent(event))))
  const isPythonGemini = Object.keys(counts).some((name) => name.endsWith('_token_count'))
  return isPythonGemini ? asObject(respellCounts(camelize(counts))) : counts
}

function readResponseUsage(events: Json[]): KnownUsage {
  const meter = new Meter(undefined)
  let outputTokens: number | undefined
  let names = ''
  for (const event of events) {
    const usage = respellUsage(event)
    meter.event({ usage })
    names += Object.keys(usage).length > 0 ? JSON.stringify(usage) : ''
    // Claude opens a stream with a count of the output so far, which says nothing of the whole.
    if (event.type === 'message_start' || Object.keys(usage).length === 0) continue
    const stated = OUTPUT_FIELDS.map((name) => usage[name]).find((tokens) => typeof tokens === 'number')
    outputTokens = meter.usage?.output_tokens || stated || outputTokens
  }
  const counts = meter.usage
  if (!counts || countPromptTokens(counts) === 0) return { outputTokens }
  return {
    promptTokens: countPromptTokens(counts),
    outputTokens,
    // Gemini leaves out a count of 0.
    ...(/cache|promptTokenCount/i.test(names) && {
      cacheReadTokens: counts.cache_read_tokens,
      cacheWriteTokens: counts.cache_write_tokens,
    }),
    ...(/1h|12h/.test(names) && { cacheWriteLongTokens: counts.cache_write_long_tokens }),
  }
}

export const statesCache = (usage: KnownUsage) => (usage.cacheReadTokens ?? usage.cacheWriteTokens) !== undefined

/** Undefined without a count of the prompt. `longShare` stands in where the log does not say how long writes last. */
export function toTokenCounts(usage: KnownUsage, longShare = 0): TokenCounts | undefined {
  const { promptTokens, outputTokens = 0, cacheReadTokens = 0, cacheWriteTokens = 0 } = usage
  if (promptTokens === undefined) return undefined
  return {
    input_tokens: Math.max(0, promptTokens - cacheReadTokens - cacheWriteTokens),
    output_tokens: outputTokens,
    cache_read_tokens: cacheReadTokens,
    cache_write_tokens: cacheWriteTokens,
    cache_write_long_tokens: usage.cacheWriteLongTokens ?? Math.round(longShare * cacheWriteTokens),
  }
}

/** Prefers the response's counts to the row's, unless only the row has cache counts. Loggers write 0 for unknown. */
export function readKnownUsage(response: Json | Json[], row: LoggedUsage = {}): KnownUsage {
  const own = readResponseUsage([response].flat())
  const isRowFuller = !own.promptTokens || (row.promptTokens && statesCache(row) && !statesCache(own))
  const usage: KnownUsage = isRowFuller ? row : own
  const cached = (usage.cacheReadTokens ?? 0) + (usage.cacheWriteTokens ?? 0)
  // A prompt count below the cached tokens must be Claude's, which leaves them out, so they are added.
  const promptTokens = usage.promptTokens && usage.promptTokens + (cached > usage.promptTokens ? cached : 0)
  return { ...usage, promptTokens, outputTokens: own.outputTokens || row.outputTokens || undefined }
}
