// Reads the usage in a gateway's or a tracer's log that has no prompts. Each row is given a stand-in prompt, so that
// its format's own reader can find the time, the model and the usage, and set aside what no vendor billed.

import { attempt } from '../../core/util/guard'
import { asObject, asText, type Json } from '../../core/util/json'
import { findUsage, unwrapEvent } from '../../vendors/formats/usage'
import type { BareCall } from '../replay/input'
import { type LoggedRequest, parseRow } from '../replay/readers'
import { bedrockReader } from '../replay/readers/bedrock'
import { claudeTraceReader } from '../replay/readers/claude-trace'
import { unpackObject } from '../replay/readers/fields'
import { garnerReader } from '../replay/readers/garner'
import { harReader } from '../replay/readers/har'
import { heliconeReader } from '../replay/readers/helicone'
import { langfuseReader } from '../replay/readers/langfuse'
import { liteLlmReader } from '../replay/readers/litellm'
import { otlpReader } from '../replay/readers/otlp'
import type { LoadBody, LogReader } from '../replay/readers/types'
import { vcrReader } from '../replay/readers/vcr'
import { unpackResponse } from '../replay/response'
import { readTime, type TimeUnit } from '../replay/time'
import { readKnownUsage, statesCache, toTokenCounts } from '../replay/usage'
import type { UsageCall } from './calls'

export const STAND_IN = { messages: [{ role: 'user', content: 'Hello' }] }
/** A body must name a model to be read. The answer names the real one. */
const UNNAMED = 'unnamed'
const BODY = JSON.stringify({ ...STAND_IN, model: UNNAMED })

function fillAttributes(attributes: unknown): unknown {
  const [key, stringValue] = ['gen_ai.input.messages', JSON.stringify(STAND_IN.messages)]
  if (Array.isArray(attributes)) return [...attributes, { key, value: { stringValue } }]
  return { ...asObject(attributes), [key]: stringValue }
}

const FILLERS = new Map<LogReader, (row: Json) => Json>([
  [liteLlmReader, () => ({ proxy_server_request: STAND_IN })],
  [langfuseReader, () => ({ input: STAND_IN.messages })],
  [heliconeReader, () => ({ request_body: STAND_IN })],
  [bedrockReader, ({ input }) => ({ input: { ...asObject(input), inputBodyJson: STAND_IN } })],
  [otlpReader, ({ attributes }) => ({ attributes: fillAttributes(attributes) })],
  [harReader, ({ request }) => ({ request: { ...asObject(request), postData: { text: BODY } } })],
  [claudeTraceReader, ({ request }) => ({ request: { ...asObject(request), body: BODY } })],
  [vcrReader, ({ request }) => ({ request: { ...asObject(request), parsed_body: BODY } })],
])

/** A row of Garner's own format, or a vendor's bare answer. */
const fillOwnRow = (row: Json) => ({
  timestamp: row.timestamp ?? row.created ?? row.created_at,
  request: { model: row.model, ...unpackObject(row.request) },
})

/** A prompt that is only redacted or short needs no stand-in, and its request still names the model. */
function readEntry(row: Json, reader: LogReader, loadBody: LoadBody): LoggedRequest {
  const fill = FILLERS.get(reader)
  const asLogged = fill && attempt(() => reader.read(row, loadBody))
  return (asLogged ?? reader.read({ ...row, ...(fill ?? fillOwnRow)(row) }, loadBody)) as LoggedRequest
}

/** Keeps what decides an answer's price, and none of its text. */
function keepTerms(event: Json): Json {
  const { model, modelVersion, service_tier } = asObject(event.response ?? event.message ?? event)
  return { model: asText(model ?? modelVersion), service_tier, usage: findUsage(unwrapEvent(event)) }
}

interface Context {
  loadBody: LoadBody
  /** The time of a call that has none, in a log that lists its calls in order. */
  undatedMs: number
  timeUnit: TimeUnit | undefined
}

/** Undefined for a row with no usage. Throws for one that its reader refuses even with a prompt. */
export function readPromptless(text: string, { loadBody, undatedMs, timeUnit }: Context): BareCall | undefined {
  const [reader = garnerReader, row] = parseRow(text)
  const entry = readEntry(row, reader, loadBody)
  const events = [unpackResponse(entry.response)].flat()
  const known = readKnownUsage(events, entry.usage)
  const usage = toTokenCounts(known)
  if (!usage) return undefined
  const terms = [{ usage: entry.vendorUsage }, ...events].map(keepTerms).filter(({ model, usage }) => model ?? usage)
  const names = [entry.request.model, entry.request.modelId, ...terms.map(({ model }) => model)]
  const isUndated = entry.isInOrder && entry.timestamp == null
  const atMs = isUndated ? undatedMs : readTime(entry.timestamp, timeUnit ?? reader.timeUnit).atMs
  const call: UsageCall = {
    id: entry.id ?? asText(row.id ?? events[0]?.id) ?? null,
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
  return { entry, atMs, usage: JSON.stringify(call) }
}
