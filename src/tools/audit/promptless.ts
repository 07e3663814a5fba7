// Reads the usage in a gateway's or a tracer's log that has no prompts. Each row is given a stand-in prompt, so that
// its format's own reader can find the time, the model and the usage, and set aside what no vendor billed.
import { asObject, asText, isObject, type Json } from '../../core/util/json'
import { findUsage, unwrapEvent } from '../../vendors/formats/usage'
import { Skip } from '../replay/problems'
import { unpack } from '../replay/python'
import { type LoggedRequest, READERS, readRow } from '../replay/readers'
import { bedrockReader } from '../replay/readers/bedrock'
import { unpackObject } from '../replay/readers/fields'
import { harReader } from '../replay/readers/har'
import { heliconeReader } from '../replay/readers/helicone'
import { langfuseReader } from '../replay/readers/langfuse'
import { liteLlmReader } from '../replay/readers/litellm'
import { otlpReader } from '../replay/readers/otlp'
import type { LogReader } from '../replay/readers/types'
import { unpackResponse } from '../replay/response'
import { readTime, type TimeUnit } from '../replay/time'
import { readKnownUsage, statesCache, toTokenCounts } from '../replay/usage'
import type { UsageCall } from './calls'

export const STAND_IN = { messages: [{ role: 'user', content: 'Hello' }] }
/** A body must name a model to be read. The answer names the real one. */
const UNNAMED = 'unnamed'

function fillAttributes(attributes: unknown): unknown {
  const [key, stringValue] = ['gen_ai.input.messages', JSON.stringify(STAND_IN.messages)]
  if (Array.isArray(attributes)) return [...attributes, { key, value: { stringValue } }]
  return { ...asObject(attributes), [key]: stringValue }
}

const FILLERS = new Map<LogReader | undefined, (row: Json) => Json>([
  [liteLlmReader, () => ({ proxy_server_request: STAND_IN })],
  [langfuseReader, () => ({ input: STAND_IN.messages })],
  [heliconeReader, () => ({ request_body: STAND_IN })],
  [bedrockReader, ({ input }) => ({ input: { ...asObject(input), inputBodyJson: STAND_IN } })],
  [otlpReader, ({ attributes }) => ({ attributes: fillAttributes(attributes) })],
  [
    harReader,
    ({ request }) => ({
      request: { ...asObject(request), postData: { text: JSON.stringify({ ...STAND_IN, model: UNNAMED }) } },
    }),
  ],
])

function fillPrompt(row: Json): Json {
  const reader = READERS.find((each) => each.recognizes(row))
  // CloudWatch wraps a record as the text of an event's message.
  const inner = reader ? undefined : unpack(row.message ?? row['@message'])
  if (isObject(inner)) return fillPrompt(inner)
  const fill = FILLERS.get(reader)
  if (fill) return { ...row, ...fill(row) }
  // This is a row of Garner's own format, or a vendor's bare answer.
  const request = { model: row.model, ...unpackObject(row.request) }
  return { ...row, timestamp: row.timestamp ?? row.created ?? row.created_at, request }
}

/** Keeps what decides an answer's price, and none of its text. */
function keepTerms(event: Json): Json {
  const { model, modelVersion, service_tier } = asObject(event.response ?? event.message ?? event)
  return { model: asText(model ?? modelVersion), service_tier, usage: findUsage(unwrapEvent(event)) }
}

/** Throws a `Skip` for a row with no usage, and a `SetAside` for one that no vendor billed. */
export function readPromptless(row: Json, timeUnit: TimeUnit | undefined): UsageCall {
  const entry = readRow(JSON.stringify(fillPrompt(row))) as LoggedRequest & { timeUnit?: TimeUnit }
  const events = [unpackResponse(entry.response)].flat()
  const known = readKnownUsage(events, entry.usage)
  const usage = toTokenCounts(known)
  if (!usage) throw new Skip('it has neither a prompt nor a count of its tokens')
  const terms = [{ usage: entry.vendorUsage }, ...events].map(keepTerms).filter(({ model, usage }) => model ?? usage)
  const names = [entry.request.model, entry.request.modelId, ...terms.map(({ model }) => model)]
  const { atMs } = readTime(entry.timestamp, timeUnit ?? entry.timeUnit)
  return {
    id: entry.id ?? asText(row.id ?? events[0]?.id) ?? null,
    parentId: entry.parentId,
    atMs,
    model: names.map(asText).find((name) => name && name !== UNNAMED),
    provider: entry.provider,
    usage,
    terms,
    isPartial: known.outputTokens === undefined,
    lacksCacheCounts: !statesCache(known),
    isUnlinked: true,
    conversationId: entry.conversationId,
  }
}
