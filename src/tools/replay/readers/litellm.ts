import { asList, asObject, isObject, type Json } from '../../../core/util/json'
import { SetAside, Skip } from '../problems'
import { unpack } from '../python'
import { isEmpty, isTrue, noPrompt, toName, toUsage, toWord, unpackObject } from './fields'
import { holdsPrompt, keepVendorFields, textCompletion } from './requests'
import type { LogReader } from './types'

/** An `a` in front marks the asynchronous form. A pass-through row is judged by its body. */
const GENERATES = /^a?(completion|responses|anthropic_messages|generate_content(_stream)?)$|pass_?through/
const REDACTED = 'redacted-by-litellm'

/** A spend log keeps the request that the proxy got. A payload keeps the messages and the parameters apart. */
function findBody(row: Json, callType: string): Json {
  const received = unpackObject(row.proxy_server_request)
  const body = isObject(received.body) ? received.body : received
  if (holdsPrompt(body)) return body
  const prompt = unpack(row.messages)
  if (isEmpty(prompt)) {
    throw noPrompt("Set store_prompts_in_spend_logs: true in LiteLLM's general_settings, or export logging payloads")
  }
  const parameters = unpackObject(row.model_parameters)
  if (isObject(prompt)) return { ...parameters, ...prompt }
  if (callType.endsWith('responses')) return { ...parameters, input: prompt }
  if (!Array.isArray(prompt)) throw new Skip('its messages are not a JSON list, as when the logger has cut them short')
  return { ...parameters, [prompt.some((turn) => asObject(turn).parts) ? 'contents' : 'messages']: prompt }
}

function readUsage(row: Json, usage: Json) {
  const details = asObject(usage.prompt_tokens_details)
  return toUsage({
    promptTokens: row.prompt_tokens ?? usage.prompt_tokens,
    outputTokens: row.completion_tokens ?? usage.completion_tokens,
    cacheReadTokens: usage.cache_read_input_tokens ?? details.cached_tokens,
    cacheWriteTokens: usage.cache_creation_input_tokens ?? details.cache_creation_tokens,
  })
}

/** LiteLLM's standard logging payloads, and the rows of its spend log. */
export const liteLlmReader: LogReader = {
  name: 'a LiteLLM log',
  recognizes: (row) => 'call_type' in row || 'proxy_server_request' in row,
  read(row) {
    if (isTrue(row.cache_hit)) throw new SetAside('cache_hits')
    if (/^fail/i.test(String(row.status ?? unpackObject(row.metadata).status))) throw new SetAside('failed')
    const callType = toWord(row.call_type) ?? 'completion'
    if (callType.endsWith('text_completion')) throw textCompletion()
    if (!GENERATES.test(callType)) throw new SetAside('not_generation')
    const body = findBody(row, callType)
    const turns = asList(body.messages ?? body.input)
    if (body.input === REDACTED || turns.some((turn) => asObject(turn).content === REDACTED)) {
      throw noPrompt("Switch off LiteLLM's turn_off_message_logging")
    }
    const response = unpack(row.response)
    const vendorUsage = unpackObject(row.metadata).usage_object
    return {
      id: toName(row.request_id ?? row.id),
      timestamp: row.startTime,
      // The body names the proxy's alias, and the row the model that served it.
      request: keepVendorFields({ ...body, model: toName(row.model) ?? body.model }),
      response,
      usage: readUsage(row, asObject(vendorUsage ?? asObject(response).usage)),
      vendorUsage,
      conversationId: toName(row.session_id),
      provider: toName(row.custom_llm_provider),
    }
  },
}
