import { promptTokens, type TokenCounts } from '../models/cost'
import { asCount, asList, asObject, isObject, type Json } from '../util/json'

/** Usage is read by its own shape, never by the request's: a gateway may answer for any model in any format. */

const count = (value: unknown) => asCount(value) ?? 0

function counts(input: number, output: number, read: number, written = 0, long = 0): TokenCounts {
  return {
    input_tokens: Math.max(0, input),
    output_tokens: output,
    cache_read_tokens: read,
    cache_write_tokens: written,
    cache_write_long_tokens: Math.min(written, long),
  }
}

/** Some hosts fill a field that they don't use with 0, so the first count above 0 is the one that is meant. */
const firstCount = (...values: unknown[]) => count(values.find((value) => count(value) > 0))

/**
 * Claude's input leaves out what was read and written. A stream's counts only grow, so a later event replaces only
 * those that it states above 0.
 */
function claudeUsage(usage: Json, soFar: TokenCounts | null): TokenCounts | null {
  if (asCount(usage.input_tokens) === undefined && !soFar) return null
  return counts(
    firstCount(usage.input_tokens, soFar?.input_tokens),
    firstCount(usage.output_tokens, soFar?.output_tokens),
    firstCount(usage.cache_read_input_tokens, soFar?.cache_read_tokens),
    firstCount(usage.cache_creation_input_tokens, soFar?.cache_write_tokens),
    firstCount(asObject(usage.cache_creation).ephemeral_1h_input_tokens, soFar?.cache_write_long_tokens),
  )
}

/** OpenAI's totals include what was read and written. The hosts that copy its format each have their own spellings. */
function openAiUsage(usage: Json, prompt: number): TokenCounts {
  const details = asObject(
    usage.prompt_tokens_details ??
      usage.input_tokens_details ??
      usage.prompt_token_details ??
      usage.promptTokensDetails ??
      usage.inputTokenDetails,
  )
  const read = firstCount(
    ...[details.cached_tokens, details.cachedTokens, details.cacheReadTokens],
    ...[usage.cached_tokens, usage.prompt_cache_hit_tokens, usage.num_cached_tokens, usage.numCachedTokens],
    ...[usage.cache_read_input_tokens, usage.cache_read_tokens, usage.cachedInputTokens],
  )
  const written = firstCount(
    ...[details.cache_write_tokens, details.cacheWriteTokens, details.cache_creation_input_tokens],
    ...[details.cache_creation_tokens, usage.cache_creation_input_tokens, usage.cache_write_tokens],
  )
  const claudeSplit = asObject(details.cache_creation_token_details ?? details.cache_creation ?? usage.cache_creation)
  const long = firstCount(
    asObject(details.cache_write_tokens_details).ttl_12h_tokens,
    claudeSplit.ephemeral_1h_input_tokens,
  )
  const stated = count(usage.completion_tokens ?? usage.output_tokens ?? usage.completionTokens ?? usage.outputTokens)
  const total = count(usage.total_tokens)
  const cached = read + written
  // A gateway to Claude may pass on its input count, which leaves the cache out.
  const isCacheApart = usage.cache_read_input_tokens != null || usage.cache_creation_input_tokens != null
  if (isCacheApart && cached > 0 && (cached > prompt || total === prompt + cached + stated)) {
    return counts(prompt, stated, read, written, long)
  }
  // Some hosts leave reasoning out of the completion's count, but not out of the total.
  return counts(prompt - cached, Math.max(stated, total - prompt), read, written, long)
}

function converseUsage(usage: Json, input: number): TokenCounts {
  const tiers = asList(usage.cacheDetails).map(asObject)
  const long = tiers.reduce((sum, tier) => sum + (tier.ttl === '1h' ? count(tier.inputTokens) : 0), 0)
  const { outputTokens, cacheReadInputTokens, cacheWriteInputTokens } = usage
  return counts(input, count(outputTokens), count(cacheReadInputTokens), count(cacheWriteInputTokens), long)
}

function geminiUsage(usage: Json, prompt: number): TokenCounts {
  const read = count(usage.cachedContentTokenCount)
  const output = count(usage.candidatesTokenCount) + count(usage.thoughtsTokenCount)
  return counts(prompt + count(usage.toolUsePromptTokenCount) - read, output, read)
}

function countsIn(usage: Json, soFar: TokenCounts | null): TokenCounts | null {
  const isResponses = usage.input_tokens_details || usage.prompt_tokens_details || usage.cached_tokens != null
  // The AI SDK's `inputTokens` includes the cache, and Converse's does not.
  const isAiSdk = usage.inputTokenDetails || usage.cachedInputTokens != null
  const inclusive = isResponses ? usage.input_tokens : isAiSdk ? usage.inputTokens : undefined
  const openAi = asCount(usage.prompt_tokens ?? usage.promptTokens ?? inclusive)
  if (openAi !== undefined) return openAiUsage(usage, openAi)
  const converse = asCount(usage.inputTokens)
  if (converse !== undefined) return converseUsage(usage, converse)
  const gemini = asCount(usage.promptTokenCount)
  if (gemini !== undefined) return geminiUsage(usage, gemini)
  return claudeUsage(usage, soFar)
}

/** The service refuses an event with a larger count, and the call would go uncounted. */
export const MAX_TOKENS = 1e10

const plausible = (usage: TokenCounts | null) =>
  usage && Object.values(usage).every((tokens) => tokens <= MAX_TOKENS) ? usage : null

/** The fields under which one format or another nests the object that has the usage. */
const HOLDERS = ['message', 'response', 'metadata', 'x_groq']

/** Mistral's SDK wraps each event in `data`. Gemini's has a getter of that name, which logs a warning when it is read. */
export const unwrapEvent = (event: Json) => (Object.hasOwn(event, 'data') && isObject(event.data) ? event.data : event)

/** The usage object of an answer or an event. Moonshot puts a stream's in the last choice. */
export function findUsage(event: Json): Json | undefined {
  let usage = event.usage ?? event.usageMetadata
  for (const name of HOLDERS) usage ??= asObject(event[name]).usage
  usage ??= asObject(asList(event.choices)[0]).usage
  return isObject(usage) ? usage : undefined
}

/** The usage after one more event of a stream. Counts are totals, never added, and a row of zeros replaces nothing. */
export function streamUsage(event: unknown, soFar: TokenCounts | null): TokenCounts | null {
  const usage = findUsage(unwrapEvent(asObject(event)))
  const latest = usage && plausible(countsIn(usage, soFar))
  if (!latest || !soFar) return latest ?? soFar
  if (promptTokens(latest) > 0) return latest
  return { ...soFar, output_tokens: Math.max(soFar.output_tokens, latest.output_tokens) }
}

/** Null where the response reports none. Gemini's REST API can give a whole stream as one array. */
export function readUsage(response: unknown): TokenCounts | null {
  if (Array.isArray(response)) return response.reduce((soFar, event) => streamUsage(event, soFar), null)
  const { usage, usageMetadata } = asObject(response)
  return plausible(countsIn(asObject(usage ?? usageMetadata), null))
}
