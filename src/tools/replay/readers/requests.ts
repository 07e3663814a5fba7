import { isObject, type Json } from '../../../core/util/json'
import { detectShape, findProviderByUrl, isGenerationPath } from '../../../vendors/routing/shape'
import { type Format, listUnknownFields } from '../../simulator'
import { SetAside, Skip } from '../problems'
import { respellRequest } from '../respell'

/** Vendors take these too, but they have no bearing on the bill, and a gateway puts its own records in some. */
const UNBILLED = ['metadata', 'stream', 'stream_options']
/** Langfuse writes `Infinity` or `inf` for a limit that was not set. */
const isUnsetLimit = (name: string, value: unknown) => name.endsWith('_tokens') && typeof value !== 'number'

/** A gateway takes Claude's own fields in a request of either format. */
function listPossibleFormats({ contents, messages, model, system }: Json): Format[] {
  if (contents != null) return ['gemini']
  if (messages == null) return ['openai-responses']
  return system != null || /claude|anthropic/i.test(String(model)) ? ['anthropic', 'openai-chat'] : ['openai-chat']
}

/** Gateways add fields with every release, and some hold keys. So only the fields that a vendor knows are kept. */
export function keepVendorFields(logged: Json): Json {
  const request = respellRequest(logged)
  const unknown = listPossibleFormats(request).map((format) => new Set(listUnknownFields(format, request)))
  const isKept = ([name, value]: [string, unknown]) =>
    unknown.some((names) => !names.has(name)) && !UNBILLED.includes(name) && !isUnsetLimit(name, value)
  const kept = Object.fromEntries(Object.entries(request).filter(isKept))
  // Google's SDK keeps its headers, and so its key, in `config.httpOptions`.
  return isObject(kept.config) ? { ...kept, config: { ...kept.config, httpOptions: undefined } } : kept
}

export const MAKES_NO_TEXT = /embed|rerank|image|canvas|reel|stability\./
export const textCompletion = () => new Skip('it is a text completion, a format that Garner does not read')

export const holdsPrompt = (body: Json) =>
  (body.messages ?? body.contents ?? body.input ?? body.previous_response_id) != null

/** InvokeModel's body is the model's own, whereas Converse has its fields beside the id. Nova's body is in Converse's format. */
export function toBedrockRequest(modelId: string, body: Json, isConverse: boolean): Json {
  const { schemaVersion, ...fields } = body
  return isConverse || modelId.includes('amazon.nova') ? { ...fields, modelId } : { modelId, body }
}

/** Sets a row aside unless its URL is one at which a model generates. */
export function parseGenerationUrl(text: string): URL {
  const url = URL.canParse(text, 'http://host') ? new URL(text, 'http://host') : undefined
  if (url && /\/v1\/complet(e|ions)$/.test(url.pathname)) throw textCompletion()
  if (!url || !isGenerationPath(url.pathname)) throw new SetAside('not_generation')
  return url
}

/** Only the model and the provider are taken from the URL, since its query may hold a key. */
export function readPostedBody(body: Json, url: URL): { request: Json; provider: string | undefined } {
  const shape = detectShape(body, url)
  const provider = findProviderByUrl(url)
  if (!shape && provider === 'bedrock' && !MAKES_NO_TEXT.test(url.pathname)) throw textCompletion()
  if (!shape && !holdsPrompt(body)) throw new SetAside('not_generation')
  if (!shape) throw new Skip('neither its body nor its URL names a model')
  const { format, id } = shape
  const request =
    format.modelField === 'modelId'
      ? toBedrockRequest(id, body, format.format === 'bedrock-converse')
      : keepVendorFields({ ...body, model: id })
  return { request, provider: provider ?? shape.provider }
}
