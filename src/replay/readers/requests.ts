import { detectShape, findProviderByUrl, isGenerationPath } from '../../routing/shape'
import { fieldSet } from '../../simulator/fields'
import { isObject, type Json } from '../../util/json'
import { SetAside, Skip } from '../problems'
import { decode } from './fields'

// Gateways add fields with every release, and some hold keys. So these lists name what is kept, not what is dropped.
const NUMBERS = fieldSet(`
  frequency_penalty max_completion_tokens max_output_tokens max_tokens n presence_penalty seed temperature top_k
  top_logprobs top_p`)
const SHARED = `
  model parallel_tool_calls prompt_cache_key prompt_cache_options prompt_cache_retention service_tier temperature
  tool_choice tools top_logprobs top_p`
const CHAT = `${SHARED}
  audio frequency_penalty function_call functions logit_bias logprobs max_completion_tokens max_tokens messages
  modalities n prediction presence_penalty reasoning_effort response_format seed stop verbosity web_search_options`
const FIELDS = {
  chat: fieldSet(CHAT),
  claude: fieldSet(`${CHAT}
    cache_control compaction container context_management inference_geo mcp_servers output_config output_format speed
    stop_sequences system thinking top_k`),
  responses: fieldSet(`${SHARED}
    context_management conversation include input instructions max_output_tokens max_tool_calls previous_response_id
    prompt reasoning store text truncation`),
  gemini: fieldSet(`
    cachedContent config contents generationConfig model safetySettings serviceTier systemInstruction toolConfig tools`),
}

function chooseFields({ contents, messages, model, system }: Json): ReadonlySet<string> {
  if (contents != null) return FIELDS.gemini
  if (messages == null) return FIELDS.responses
  return system != null || /claude|anthropic/i.test(String(model)) ? FIELDS.claude : FIELDS.chat
}

const toCamelCase = (name: string) => name.replace(/_([a-z])/g, (_, letter: string) => letter.toUpperCase())

/** Google's Python SDK spells fields with underscores, and keeps its headers in `http_options`. */
const respellGemini = (fields: Json): Json =>
  Object.fromEntries(
    Object.entries(fields)
      .map(([name, value]) => [toCamelCase(name), name === 'config' && isObject(value) ? respellGemini(value) : value])
      .filter(([name]) => name !== 'httpOptions'),
  )

const LISTS_AND_OBJECTS = fieldSet('functions response_format thinking tool_choice tools')

/** What a vendor would get of a logged request: no field of a gateway's, no null, and no number or list as text. */
export function keepVendorFields(logged: Json): Json {
  const fields = chooseFields(logged)
  const request: Json = {}
  for (const [name, value] of Object.entries(fields === FIELDS.gemini ? respellGemini(logged) : logged)) {
    if (!fields.has(name) || value == null) continue
    if (!NUMBERS.has(name)) request[name] = LISTS_AND_OBJECTS.has(name) ? decode(value) : value
    else if (value !== '' && Number.isFinite(Number(value))) request[name] = Number(value)
  }
  return request
}

export const holdsPrompt = (body: Json) =>
  (body.messages ?? body.contents ?? body.input ?? body.previous_response_id) != null

/** InvokeModel's body is the model's own, whereas Converse has its fields beside the id. */
export const toBedrockRequest = (modelId: unknown, body: Json, isConverse: boolean): Json =>
  isConverse ? { ...body, modelId } : { modelId, body }

/** Sets a row aside unless its URL is one at which a model generates. */
export function parseGenerationUrl(text: string): URL {
  const url = URL.canParse(text, 'http://host') ? new URL(text, 'http://host') : undefined
  if (!url || !isGenerationPath(url.pathname)) throw new SetAside('not_generation')
  return url
}

/** Only the model and the provider are taken from the URL, since its query may hold a key. */
export function readPostedBody(body: Json, url: URL): { request: Json; provider: string | undefined } {
  const shape = detectShape(body, url)
  if (!shape && !holdsPrompt(body)) throw new SetAside('not_generation')
  if (!shape) throw new Skip('neither its body nor its URL names a model')
  const { format, id } = shape
  const request =
    format.modelField === 'modelId'
      ? toBedrockRequest(id, body, format.format === 'bedrock-converse')
      : keepVendorFields({ ...body, model: id })
  return { request, provider: findProviderByUrl(url) ?? shape.provider }
}
