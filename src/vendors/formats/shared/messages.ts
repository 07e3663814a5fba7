import { asList, asObject, isObject, type Json } from '../../../core/util/json'

/** Several formats and other APIs take params that look alike. These tests tell them apart. */

export const hasMessages = (request: Json) => Array.isArray(request.messages)

/** Claude's and Chat's content parts name their type, and Converse's never do. */
export const hasPart = (messages: Json[], isTyped: boolean) =>
  messages.some(({ content }) => asList(content).some((part) => isObject(part) && 'type' in part === isTyped))

/** Only Claude takes `system` beside `model`, and it requires `max_tokens`. Without that, it is the AI SDK's call. */
export const isClaudeOrChat = (request: Json, messages: Json[]) =>
  (request.system === undefined || request.max_tokens !== undefined) && !hasPart(messages, false)

export const isChatShaped = (request: Json, messages: Json[]) =>
  request.max_completion_tokens !== undefined ||
  request.response_format !== undefined ||
  request.stream_options !== undefined ||
  asObject(asList(request.tools)[0]).type === 'function' ||
  messages[0]?.role === 'developer' ||
  messages.some(({ role }) => role === 'tool')

/** Rules out embeddings, moderation and speech, which have an `input` or `contents` too. */
export const mayGenerateText = (request: Json, id: string) =>
  !hasMessages(request) &&
  !isObject(request.input) &&
  !/embed|moderation|tts/i.test(id) &&
  (request.voice ?? request.encoding_format ?? request.dimensions) === undefined

/** Adding a marker turns a string into a list. A host that takes only strings then refuses it in these words. */
export const WANTS_STRING = /(valid|be a|expected( a)?) string|unmarshal array/i
