import { readUsage } from '../formats/usage'
import { readAnswer } from '../memo/answers'
import type { Answer } from '../simulator'
import { asList, asObject, asText, isObject, type Json, tryParseJson } from '../util/json'

/** What the simulated model is to answer, as far as the log tells. */
export interface LoggedAnswer {
  answer: Answer
  /** False where the log does not show how long the answer was. */
  hasOutput: boolean
  /** False where the real answer may have been one that Garner never memoizes. */
  mayMemoize: boolean
}

const CHARS_PER_TOKEN = 4

/** A response that was logged as text is its JSON, its event stream, or the answer's own words. */
function unpackResponse(response: unknown): unknown {
  if (typeof response !== 'string') return asObject(response).body ? unpackResponse(asObject(response).body) : response
  const events = Array.from(response.matchAll(/^data:(.*)$/gm), ([, data = '']) => tryParseJson(data))
  if (events.some(isObject)) return events
  const parsed = tryParseJson(response)
  return readUsage(parsed) || readAnswer(parsed)
    ? parsed
    : { content: [{ type: 'text', text: response }], stop_reason: 'end_turn' }
}

const offersTools = ({ tools, functions, config, toolConfig, body }: Json): boolean =>
  asList(tools ?? functions ?? asObject(config).tools ?? asObject(toolConfig).tools).length > 0 ||
  (typeof body === 'string' && offersTools(asObject(tryParseJson(body))))

/** A missing answer is made up with a serial number in it, since identical made-up answers would be memoized. */
export function readLoggedAnswer(request: Json, logged: unknown, serial: number): LoggedAnswer {
  const response = unpackResponse(logged)
  const read = readAnswer(response)
  const text = read?.texts.join('')
  const outputTokens =
    readUsage(response)?.output_tokens ?? (text ? Math.ceil(text.length / CHARS_PER_TOKEN) : undefined)
  return {
    answer: {
      text: text ?? `Answer ${serial}.`,
      outputTokens: outputTokens ?? 0,
      // So that a later `previous_response_id` finds its conversation.
      id: asText(asObject(response).id)?.replace(/^resp_/, ''),
      ...(read?.callsTools && { toolCall: { name: 'tool' } }),
    },
    hasOutput: outputTokens !== undefined,
    mayMemoize: read ? read.isWhole : !Array.isArray(response) && !asObject(response).error && !offersTools(request),
  }
}
