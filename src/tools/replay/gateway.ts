import { asObject, asObjects, asText, isObject, type Json, omit } from '../../core/util/json'
import { hasPart } from '../../vendors/formats/shared/messages'
import { parseModelId } from '../../vendors/models/spelling'
import { resolveModel } from '../../vendors/models/table'
import { PROVIDERS } from '../../vendors/routing/detect'
import { listUnknownFields } from '../simulator'
import { isInChatFormat, moveMarkerToPart, translateChat } from './chat-to-claude'
import type { Note } from './notes'
import { resolveTarget, type Target } from './target'

/** What gateways, tracers and Python's SDKs take beside a request, and never send to the vendor. */
const OWN_FIELD =
  /^(_|litellm|helicone|langfuse|portkey|proxy_|user_api_key|mock_|extra_|aws_|vertex_|azure_)|^(api_(key|base|version)|base_url|custom_llm_provider|model_(info|group)|(request_|stream_)?timeout|(max|num)_retries|headers|callbacks|caching|cache|no-log|tags|guardrails|drop_params|secret_fields|acompletion)$/

/** Loggers' words for each provider, which LiteLLM also puts ahead of a model's id. The first match counts. */
const PROVIDER_WORDS: [RegExp, string][] = [
  [/bedrock|^aws$/, 'bedrock'],
  [/vertex/, 'vertex'],
  [/^az(ure|\.)/, 'azure'],
  [/gemini|^google|^gcp/, 'google'],
  [/^x[-_.]?ai$/, 'xai'],
  [/^mistral/, 'mistral'],
]

/** Claude requires a limit, which a gateway adds and a tracer may not keep. It has no bearing on the bill. */
const MAX_TOKENS = 4096
const BEDROCK_VERSION = 'bedrock-2023-05-31'

function readProvider(word = ''): string | undefined {
  const lower = word.toLowerCase()
  return PROVIDER_WORDS.find(([words]) => words.test(lower))?.[1] ?? PROVIDERS.find((name) => name === lower)
}

const isClaude = (id: string) => resolveModel(id)?.spec.vendor === 'anthropic'

/** Takes a gateway's prefix off a model's id. OpenRouter's ids keep their maker's name, which is part of them. */
function splitModelId(logged: string, provider: string | undefined): { id: string; provider: string | undefined } {
  const [, prefix = '', rest = ''] = /^([\w-]+)\/(?:converse\/|invoke\/)?(.+)/.exec(logged) ?? []
  if (prefix === 'litellm_proxy') return splitModelId(rest, undefined)
  if (prefix === 'openrouter' && rest.includes('/')) return { id: rest, provider: prefix }
  const named = readProvider(prefix)
  if (!named || provider === 'openrouter' || provider === 'groq') {
    return { id: named === 'groq' ? rest : logged, provider }
  }
  // LiteLLM spells Claude's version as Anthropic does, with hyphens. OpenRouter uses a dot.
  const isDirect = provider !== undefined || (named === 'anthropic' && !/\d\.\d|:/.test(rest))
  if (parseModelId(logged).platform === 'openrouter' && !isDirect) return { id: logged, provider }
  // A proxy that speaks OpenAI's format is logged as `openai`, whoever stands behind it.
  return splitModelId(rest, named === 'openai' && rest.includes('/') ? undefined : named)
}

/** The provider, where the log knows more of it than the model's id shows. */
function chooseProvider(id: string, provider: string | undefined): Target['provider'] {
  const vendor = resolveModel(id)?.spec.vendor
  if (parseModelId(id).platform || !provider) return undefined
  if (!vendor) return provider === 'openai' ? undefined : provider
  if (provider === 'azure') return { provider, model: id }
  return provider === 'vertex' && vendor !== 'openai' ? provider : undefined
}

/** Bedrock takes Claude's request as a body. Converse, which some gateways use, is billed alike. */
function toBedrock({ model, ...request }: Json): Json {
  const unknown = [...listUnknownFields('anthropic', request), 'stream', 'cache_control']
  return { modelId: model, body: { anthropic_version: BEDROCK_VERSION, ...omit(request, ...unknown) } }
}

interface LogContext {
  /** The log's word for who served the call. */
  provider: string | undefined
  /** Whether the log shows that the vendor accepted the call. */
  wasAnswered: boolean
  /** The model that replaces the logged one. */
  model: string | undefined
  line: number
  notes: Set<Note>
}

function toClaudeRequest(request: Json, id: string, isOnBedrock: boolean, notes: Set<Note>): Json {
  const { model, ...rest } = request
  if (hasPart(asObjects(request.messages), false)) return isOnBedrock ? { ...rest, modelId: model } : request
  const isChat = isInChatFormat(request)
  if (isChat) notes.add('TRANSLATED')
  const claude = { max_tokens: MAX_TOKENS, ...(isChat ? translateChat(request) : request) }
  return isOnBedrock && (isChat || parseModelId(id).platform === 'bedrock') ? toBedrock(claude) : claude
}

/** Gives the request that reached the vendor, from one that was logged on its way into a gateway or an SDK. */
export function resolveSent(logged: Json, given: LogContext): Target & { loggedModel: string } {
  const { model, line, notes } = given
  const field = logged.modelId == null ? 'model' : 'modelId'
  const loggedId = asText(logged[field]) ?? ''
  const stated = readProvider(given.provider ?? asText(logged.custom_llm_provider))
  const { id, provider } = splitModelId(loggedId, stated)
  const own = Object.keys(logged).filter((name) => OWN_FIELD.test(name))
  const isRelayed = own.length > 0 || id !== loggedId || given.provider !== undefined
  if (own.length > 0) notes.add('GATEWAY_FIELDS')
  // LiteLLM keeps its own records in `metadata`, and they would make every request unique.
  const isLiteLlm = own.some((name) => name.startsWith('litellm'))
  let request: Json = { ...omit(logged, ...(isLiteLlm ? [...own, 'metadata'] : own)), ...(id && { [field]: id }) }

  const sentId = model ?? id
  const { platform } = parseModelId(sentId)
  const goesToClaude = isClaude(sentId) && platform !== 'openrouter' && (isClaude(id) || !resolveModel(id))
  if (goesToClaude && field === 'model' && Array.isArray(request.messages)) {
    const isOnBedrock = provider === 'bedrock' || (platform === 'bedrock' && isInChatFormat(request))
    request = toClaudeRequest({ ...request, model: sentId }, sentId, isOnBedrock, notes)
  }
  const target = resolveTarget(request, model, line, chooseProvider(sentId, provider))
  return { ...target, params: dropUnsent(target, isRelayed || given.wasAnswered, notes), loggedModel: id }
}

/** Drops the fields that the vendor would refuse. If the call was answered or relayed, they can't have been sent. */
function dropUnsent({ params, format, route }: Target, wasFiltered: boolean, notes: Set<Note>): Json {
  const isChat = format === 'openai-chat'
  // Other hosts of Chat Completions have fields of their own, and the simulator lets those through.
  const isLenient = isChat && (route.provider === 'openrouter' || route.spec.vendor !== 'openai')
  const unknown = isLenient ? [] : listUnknownFields(format, params)
  if (isChat && !params.stream && params.stream_options) unknown.push('stream_options')
  const unsent = unknown.filter((name) => wasFiltered || name === 'metadata')
  if (unsent.length > 0) notes.add('GATEWAY_FIELDS')
  const sent = { ...omit(params, ...unsent) }
  if (!wasFiltered || !isChat) return sent
  if (route.provider === 'openrouter') return { ...sent, messages: asObjects(sent.messages).map(moveMarkerToPart) }
  return asObject(dropClaudeMarkers(sent))
}

/** A gateway takes Claude's markers off a request for any other model. */
function dropClaudeMarkers(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(dropClaudeMarkers)
  if (!isObject(value)) return value
  const { cache_control: _, ...bare } = value
  for (const name of ['messages', 'content', 'tool_calls', 'tools', 'function']) {
    if (name in bare) bare[name] = dropClaudeMarkers(bare[name])
  }
  return bare
}
