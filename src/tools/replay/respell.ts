import { asObject, isObject, type Json } from '../../core/util/json'
import { camelize, dropNulls, unpack } from './python'

const NUMBER_FIELD = /^(n|seed|temperature|top_?[pk]|\w+_?tokens|\w+_?penalty|candidateCount|thinkingBudget)$/i
const SWITCH_FIELD = /^(stream|store|background|logprobs|parallel_tool_calls|include_usage)$/
const SETTINGS_FIELD = /^(thinking|reasoning|stream_options|output_config|(\w+C|c)onfig)$/
/** Fields that are never plain text, so that text in them is an encoded list or object. */
const ENCODED_FIELD = /^(messages|tools|functions|tool_choice|response_format|extra_body|body)$/
/** Text in these is the prompt, whatever it looks like. */
const PROMPT_FIELD = /^(system|input|instructions|contents|system_?instruction)$/i
/** How Python prints an argument that was not given. */
const NOT_GIVEN = /^(None|null|NOT_GIVEN|<[\w.]+\.(Omit|NotGiven) object at \w+>)$/

function respellSetting(name: string, value: unknown): unknown {
  if (PROMPT_FIELD.test(name)) return value
  if (typeof value === 'string') {
    if (NOT_GIVEN.test(value)) return undefined
    if (NUMBER_FIELD.test(name) && value.trim() && Number.isFinite(Number(value))) return Number(value)
    if (SWITCH_FIELD.test(name) && /^(true|false)$/i.test(value)) return /true/i.test(value)
  }
  if (ENCODED_FIELD.test(name)) return unpack(value)
  const settings = SETTINGS_FIELD.test(name) && unpack(value)
  return isObject(settings) ? respellSettings(settings) : value
}

const respellSettings = (settings: Json): Json =>
  dropNulls(Object.fromEntries(Object.entries(settings).map(([name, value]) => [name, respellSetting(name, value)])))

/** Python's SDKs write null for each field of a message or a block that is not set. */
function tidyItems(items: unknown): unknown {
  if (!Array.isArray(items)) return items
  return items.map((item) => {
    if (!isObject(item)) return item
    return { ...dropNulls(item), ...(Array.isArray(item.content) && { content: tidyItems(item.content) }) }
  })
}

/** Gives a logged request as the vendor's JavaScript SDK takes it, with an InvokeModel body as an object. */
export function respellRequest(logged: Json): Json {
  const { extra_body: extra, ...given } = respellSettings(logged)
  const request = { ...given, ...respellSettings(asObject(extra)) }
  if (request.contents !== undefined || request.model_id !== undefined) {
    return respellSettings(asObject(camelize(request)))
  }
  for (const name of ['system', 'messages', 'input', 'tools']) {
    if (name in request) request[name] = tidyItems(request[name])
  }
  if (isObject(request.body)) request.body = respellRequest(request.body)
  return request
}
