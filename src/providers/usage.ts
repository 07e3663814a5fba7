import type { TokenCounts } from '../models/cost'
import { countOf, isObject, type Json, listOf, objectOf } from './json'

/** Usage is read by its own shape, never by the request's: a gateway may answer for any model in any format. */

const count = (value: unknown) => countOf(value) ?? 0

function counts(input: number, output: number, read: number, written = 0, long = 0): TokenCounts {
  return {
    input_tokens: Math.max(0, input),
    output_tokens: output,
    cache_read_tokens: read,
    cache_write_tokens: written,
    cache_write_long_tokens: Math.min(written, long),
  }
}

/** Claude's input leaves out what was read and written. A stream's later event replaces only what it states. */
function claudeUsage(usage: Json, soFar: TokenCounts | null): TokenCounts | null {
  const input = countOf(usage.input_tokens) ?? soFar?.input_tokens
  if (input === undefined) return null
  return counts(
    input,
    count(usage.output_tokens ?? soFar?.output_tokens),
    count(usage.cache_read_input_tokens ?? soFar?.cache_read_tokens),
    count(usage.cache_creation_input_tokens ?? soFar?.cache_write_tokens),
    count(objectOf(usage.cache_creation).ephemeral_1h_input_tokens ?? soFar?.cache_write_long_tokens),
  )
}

/** Compaction is billed, but shows only among the iterations. Those of another model, such as an advisor, stay out. */
function compactedUsage(usage: Json): TokenCounts | undefined {
  const steps = listOf(usage.iterations).map(objectOf)
  if (!steps.some(({ type }) => type === 'compaction')) return undefined
  const total = counts(0, 0, 0)
  for (const step of steps) {
    const billed = step.type === 'compaction' || step.type === 'message' ? claudeUsage(step, null) : null
    for (const name of Object.keys(total) as (keyof TokenCounts)[]) total[name] += billed?.[name] ?? 0
  }
  return total
}

/** OpenAI's totals include what was read and written. */
function openAiUsage(usage: Json, prompt: number): TokenCounts {
  const details = objectOf(usage.prompt_tokens_details ?? usage.input_tokens_details ?? usage.promptTokensDetails)
  const cached = details.cached_tokens ?? details.cachedTokens
  const read = count(cached ?? usage.prompt_cache_hit_tokens ?? usage.num_cached_tokens)
  const written = count(details.cache_write_tokens ?? usage.cache_creation_input_tokens)
  const stated = count(usage.completion_tokens ?? usage.output_tokens ?? usage.completionTokens)
  // Some hosts leave reasoning out of the completion's count, but not out of the total.
  const output = Math.max(stated, count(usage.total_tokens) - prompt)
  const long = count(objectOf(details.cache_write_tokens_details).ttl_12h_tokens)
  return counts(prompt - read - written, output, read, written, long)
}

function converseUsage(usage: Json, input: number): TokenCounts {
  const tiers = listOf(usage.cacheDetails).map(objectOf)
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
  const inclusive = usage.input_tokens_details ? usage.input_tokens : undefined
  const openAi = countOf(usage.prompt_tokens ?? usage.promptTokens ?? inclusive)
  if (openAi !== undefined) return openAiUsage(usage, openAi)
  const converse = countOf(usage.inputTokens)
  if (converse !== undefined) return converseUsage(usage, converse)
  const gemini = countOf(usage.promptTokenCount)
  if (gemini !== undefined) return geminiUsage(usage, gemini)
  return compactedUsage(usage) ?? claudeUsage(usage, soFar)
}

/** The service refuses an event with a larger count, and the call would go uncounted. */
const MAX_TOKENS = 1e10

const plausible = (usage: TokenCounts | null) =>
  usage && Object.values(usage).every((tokens) => tokens <= MAX_TOKENS) ? usage : null

/** The fields under which one format or another nests the object that has the usage. */
const HOLDERS = ['message', 'response', 'metadata', 'x_groq', 'data']

/** The usage after one more event of a stream. Counts are totals, never added. */
export function streamUsage(event: unknown, soFar: TokenCounts | null): TokenCounts | null {
  if (!isObject(event)) return soFar
  let usage = event.usage ?? event.usageMetadata
  for (const name of HOLDERS) usage ??= objectOf(event[name]).usage
  return isObject(usage) ? (plausible(countsIn(usage, soFar)) ?? soFar) : soFar
}

/** Null where the response reports none. Gemini's REST API can give a whole stream as one array. */
export function readUsage(response: unknown): TokenCounts | null {
  if (Array.isArray(response)) return response.reduce((soFar, event) => streamUsage(event, soFar), null)
  const { usage, usageMetadata } = objectOf(response)
  return plausible(countsIn(objectOf(usage ?? usageMetadata), null))
}
