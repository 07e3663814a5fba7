import { asCount, asObject, type Json } from '../../../core/util/json'
import type { TokenCounts } from '../../models/cost'

export const count = (value: unknown) => asCount(value) ?? 0

export function toCounts(input: number, output: number, read: number, written = 0, long = 0): TokenCounts {
  return {
    input_tokens: Math.max(0, input),
    output_tokens: output,
    cache_read_tokens: read,
    cache_write_tokens: written,
    cache_write_long_tokens: Math.min(written, long),
  }
}

/** Some hosts fill a field that they don't use with 0, so the first count above 0 is the one that is meant. */
export const firstCount = (...values: unknown[]) => count(values.find(count))

/** OpenAI's totals include what was read and written. The hosts that copy its format each have their own spellings. */
export function countOpenAiTokens(usage: Json): TokenCounts | undefined {
  const isResponses = usage.input_tokens_details || usage.prompt_tokens_details || usage.cached_tokens != null
  // The AI SDK's `inputTokens` includes the cache, and Converse's does not.
  const isAiSdk = usage.inputTokenDetails || usage.cachedInputTokens != null
  const inclusive = isResponses ? usage.input_tokens : isAiSdk ? usage.inputTokens : undefined
  const prompt = asCount(usage.prompt_tokens ?? usage.promptTokens ?? inclusive)
  if (prompt === undefined) return undefined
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
    return toCounts(prompt, stated, read, written, long)
  }
  // Some hosts leave reasoning out of the completion's count, but not out of the total.
  return toCounts(prompt - cached, Math.max(stated, total - prompt), read, written, long)
}
