import { asObject, isObject, type Json } from '../../core/util/json'
import { countPromptTokens, type TokenCounts } from '../models/cost'
import { gather } from '.'
import { anthropic } from './anthropic'
import type { Format } from './shared/types'

/** The format of a usage object is detected from the object itself, since a gateway may answer in any format. */

export const USAGE_FIELDS = gather((format) => format.usageField ?? 'usage')
const NESTED_FINDERS = gather((format) => format.findNestedUsage)
/** Claude's reader is asked last, because other formats use its field names with other meanings. */
const COUNTERS = gather((format) => format.countTokens).filter((counter) => counter !== anthropic.countTokens)
COUNTERS.push(anthropic.countTokens)

/** The service refuses an event with a larger count, and the call would go uncounted. */
export const MAX_TOKENS = 1e10

function countTokens(usage: Json, soFar: TokenCounts | null): TokenCounts | null {
  let counts: TokenCounts | undefined
  for (const counter of COUNTERS) counts ??= counter(usage, soFar)
  return counts && Object.values(counts).every((tokens) => tokens <= MAX_TOKENS) ? counts : null
}

/** Mistral's SDK wraps each event in `data`. Gemini's has a getter of that name, which logs a warning when it is read. */
export const unwrapEvent = (event: Json) => (Object.hasOwn(event, 'data') && isObject(event.data) ? event.data : event)

function findTopUsage(answer: Json): unknown {
  let usage: unknown
  for (const field of USAGE_FIELDS) usage ??= answer[field]
  return usage
}

/** The usage object of an answer or an event. */
export function findUsage(event: Json): Json | undefined {
  let usage = findTopUsage(event)
  for (const find of NESTED_FINDERS) usage ??= find(event)
  return isObject(usage) ? usage : undefined
}

/** The usage after one more event of a stream. */
export function streamUsage(event: unknown, soFar: TokenCounts | null): TokenCounts | null {
  const usage = findUsage(unwrapEvent(asObject(event)))
  return usage ? updateUsage(usage, soFar) : soFar
}

/** The usage after one more usage object. Each states totals so far, and one with no prompt tokens keeps the earlier counts. */
export function updateUsage(usage: Json, soFar: TokenCounts | null): TokenCounts | null {
  const latest = countTokens(usage, soFar)
  if (!latest || !soFar) return latest ?? soFar
  if (countPromptTokens(latest) > 0) return latest
  return { ...soFar, output_tokens: Math.max(soFar.output_tokens, latest.output_tokens) }
}

/** Null where the response reports none. With the request's `format`, an answer that it encodes is read too. */
export function readUsage(given: unknown, format?: Format): TokenCounts | null {
  const response = format?.encoding?.decodeAnswer(given) ?? given
  // Gemini's REST API can give a whole stream as one array.
  if (Array.isArray(response)) return response.reduce((soFar, event) => streamUsage(event, soFar), null)
  return countTokens(asObject(findTopUsage(asObject(response))), null)
}
