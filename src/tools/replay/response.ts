import { asObject, asObjects, asText, isObject, type Json } from '../../core/util/json'
import { readEnding } from '../../vendors/formats/ending'
import { isPlaceholder } from './omissions'
import { camelize, unpack } from './python'

/** How Python prints an SDK's response, and how a response's JSON opens. Neither is the answer's own words. */
const WRAPPER =
  /^\s*(\w*(Response|Completion|Message)\w*\(|<[\w.]+ object at |\[object |(\w+=\S+ )*candidates=\[|\[?\s*\{\s*["'](id|object|model|choices|candidates|type|output|error|usage)["']\s*:)/
const NOTHING = /^\s*(null|none|undefined|nan|""|''|)\s*$/i
const STATED_COUNT = /\b(\w+(?:_tokens|Tokens|_token_count|TokenCount))\\*["']?\s*[:=]\s*\\*["']?(\d+)/g
/** These fields tell a vendor's response or event from an answer whose own text is JSON. */
const VENDOR_FIELD =
  /^(choices|candidates|stop_?reason|role|error|contentBlockDelta|message(Start|Stop)|usage(_?metadata)?|token_?usage)$/i

/** The parts of a response in any format, or of its events, that hold the answer's words. */
const TEXT_HOLDERS = ['choices', 'candidates', 'contentBlockDelta', 'delta', 'message', 'output', 'content', 'parts']

const wrapAsResponse = (text: string) => ({ content: [{ type: 'text', text }], stop_reason: 'end_turn' })

const isFromVendor = (value: unknown): boolean =>
  Array.isArray(value)
    ? value.length === 0 || value.map(unpack).some(isFromVendor)
    : isObject(value) &&
      (Object.keys(value).length === 0 ||
        Object.keys(value).some((name) => VENDOR_FIELD.test(name)) ||
        /^(message|response)[_.]/.test(String(value.type)) ||
        value.object === 'response' ||
        isFromVendor(unpack(value.body ?? value.chunk)))

function readText(text: string): unknown {
  const lines = Array.from(text.matchAll(/^data:(.*)$/gm), ([, data = '']) => unpack(data))
  if (lines.some(isObject)) return lines
  const parsed = unpack(text)
  if (isFromVendor(parsed)) return parsed
  const words = asText(parsed) ?? text
  if (NOTHING.test(words) || isPlaceholder(words)) return undefined
  if (typeof parsed !== 'string' || !WRAPPER.test(words)) return wrapAsResponse(words)
  // It is cut short, or is no JSON. Its counts may still be there.
  const counts = Array.from(words.matchAll(STATED_COUNT), ([, name, tokens]) => [name, tokens])
  return { usage: Object.fromEntries(counts) }
}

function tidy(given: unknown): Json {
  const event = asObject(unpack(given))
  const { bytes } = asObject(event.chunk ?? event)
  if (typeof bytes === 'string') return asObject(unpack(Buffer.from(bytes, 'base64').toString()))
  if (event.candidates) return asObject(camelize(event))
  const isBareMessage = event.role !== undefined && event.type !== 'message' && event.stop_reason === undefined
  return isBareMessage
    ? { ...event, choices: [{ message: event, finish_reason: event.finish_reason ?? 'stop' }] }
    : event
}

/** Gives a vendor's response, or a stream's events, from whatever a logger made of them. It is empty for no answer. */
export function unpackResponse(logged: unknown): Json | Json[] {
  const response = typeof logged === 'string' ? readText(logged) : logged
  if (Array.isArray(response)) return response.map(tidy)
  const { body } = asObject(response)
  return body ? unpackResponse(body) : tidy(response)
}

/** Whether a response is an error, a stream that ends in one, or an SDK's exception with an HTTP status. */
export const showsError = (response: Json | Json[]) =>
  [response].flat().some((event) => {
    const status = event.status ?? event.status_code ?? event.statusCode ?? asObject(event.$metadata).httpStatusCode
    return readEnding(event) === 'error' || (typeof status === 'number' && status >= 400)
  })

/** The answer's words, in a whole response or in one event. */
export function listTexts(value: unknown): string[] {
  if (typeof value === 'string') return [value]
  if (Array.isArray(value)) return asObjects(value).flatMap(listTexts)
  if (!isObject(value)) return []
  // The Responses API repeats each text in a `.done` event.
  if (value.error || String(value.type).endsWith('.done')) return []
  const holder = TEXT_HOLDERS.find((name) => value[name] != null)
  return holder ? listTexts(value[holder]) : [value.text].filter((text) => typeof text === 'string')
}
