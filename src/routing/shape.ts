import { asList, asObject, asText, isObject, type Json } from '../util/json'
import { isForFramework } from './frameworks'

/** `messages` is a request that could be Anthropic's or Chat's, which only its model tells apart. */
export type Format = 'anthropic' | 'chat' | 'messages' | 'responses' | 'invoke' | 'converse' | 'gemini'

/** What a request's URL and fields show, before its model is looked up. */
export interface Shape {
  format: Format
  /** The model id that is sent. */
  id: string
  /** The provider that the format or the URL's path belongs to. */
  provider?: string | undefined
}

/** A path's first group, where it has one, is the model id. */
const PATHS: [RegExp, Format, provider?: string][] = [
  [/\/deployments\/([^/]+)\/chat\/completions$/, 'chat', 'azure'],
  [/\/chat\/completions$/, 'chat'],
  [/\/responses$/, 'responses'],
  [/\/messages$/, 'anthropic'],
  [/\/model\/(.+)\/invoke(?:-with-response-stream)?$/, 'invoke', 'bedrock'],
  [/\/model\/(.+)\/converse(?:-stream)?$/, 'converse', 'bedrock'],
  [/\/anthropic\/models\/(?!count-tokens)([^/]+):(?:rawPredict|streamRawPredict)$/, 'anthropic', 'vertex'],
  [/\/publishers\/google\/models\/([^/]+):(?:generateContent|streamGenerateContent)$/, 'gemini', 'vertex'],
  [/\/models\/([^/]+):(?:generateContent|streamGenerateContent)$/, 'gemini'],
]

/** Whether a URL's path is one at which some format generates. Token counts and the like are not. */
export const isGenerationPath = (path: string) => PATHS.some(([pattern]) => pattern.test(path))

const HOSTS: [RegExp, string][] = [
  [/^api\.anthropic\.com$/, 'anthropic'],
  [/(^|\.)api\.openai\.com$/, 'openai'],
  [/\.(azure\.(com|us|cn)|azure-api\.net)$/, 'azure'],
  [/^bedrock[\w-]*\..*\.(amazonaws\.com|api\.aws)$/, 'bedrock'],
  [/aiplatform\.([\w.]+\.)?googleapis\.com$/, 'vertex'],
  [/^generativelanguage\.googleapis\.com$/, 'google'],
  [/^api\.deepseek\.com$/, 'deepseek'],
  [/(^|\.)openrouter\.ai$/, 'openrouter'],
  [/(^|\.)api\.x\.ai$/, 'xai'],
  [/\.mistral\.ai$/, 'mistral'],
  [/^api\.groq\.com$/, 'groq'],
  // Ollama's and LM Studio's ports. Any other on this machine may be a gateway to a vendor.
  [/^(localhost|127\.0\.0\.1|\[::1\]):(11434|1234)$/, 'local'],
]

export function findProviderByUrl(url: URL): string | undefined {
  const listed = HOSTS.find(([host]) => host.test(url.host))?.[1]
  return listed ?? (url.searchParams.has('api-version') ? 'azure' : undefined)
}

function unescaped(segment: string): string {
  try {
    return decodeURIComponent(segment)
  } catch {
    return segment
  }
}

function holdsPrompt(request: Json, format: Format): boolean {
  if (format === 'gemini') return request.contents != null
  if (format === 'responses') return (request.input ?? request.prompt ?? request.previous_response_id) != null
  return Array.isArray(request.messages)
}

function shapeAt(request: Json, { pathname }: URL): Shape | undefined {
  const [pattern, format, provider] = PATHS.find(([path]) => path.test(pathname)) ?? []
  if (!pattern || !format || !holdsPrompt(request, format)) return undefined
  const inPath = pattern.exec(pathname)?.[1]
  const id = inPath ? unescaped(inPath) : asText(request.model)
  return id ? { format, id, provider } : undefined
}

const isChatShaped = (request: Json, messages: Json[]) =>
  request.max_completion_tokens !== undefined ||
  request.response_format !== undefined ||
  request.stream_options !== undefined ||
  asObject(asList(request.tools)[0]).type === 'function' ||
  messages[0]?.role === 'developer' ||
  messages.some(({ role }) => role === 'tool')

/** Claude takes system messages too, to set the effort or to give a passing instruction. */
const hasClaudeFields = (request: Json, messages: Json[]) =>
  (request.output_config ?? request.stop_sequences ?? request.betas) !== undefined ||
  messages.some((message) => (message.output_config ?? message.clear_at) !== undefined)

/** Claude's and Chat's content parts name their type, and Converse's never do. */
const hasPart = (messages: Json[], isTyped: boolean) =>
  messages.some(({ content }) => asList(content).some((part) => isObject(part) && 'type' in part === isTyped))

function formatOfMessages(request: Json, messages: Json[]): Format | undefined {
  // Claude is the only vendor with a `system` beside `model`, and it requires `max_tokens`. The AI SDK has no such field.
  if (request.system !== undefined && request.max_tokens === undefined) return undefined
  if (hasPart(messages, false)) return undefined
  if (isChatShaped(request, messages)) return 'chat'
  if ((request.system ?? asObject(asList(request.tools)[0]).input_schema) !== undefined) return 'anthropic'
  return messages[0]?.role === 'system' && !hasClaudeFields(request, messages) ? 'chat' : 'messages'
}

function isConverseShaped({ system, messages }: Json): boolean {
  if (!Array.isArray(messages) || typeof system === 'string') return false
  const turns = messages.map(asObject)
  return !turns.some(({ content }) => typeof content === 'string') && !hasPart(turns, true)
}

/** Embeddings, moderation and speech have an `input` or `contents` too. */
const generatesNoText = (request: Json, id: string) =>
  /embed|moderation|tts/i.test(id) || (request.voice ?? request.encoding_format ?? request.dimensions) !== undefined

function formatOfParams(request: Json, id: string): Format | undefined {
  if (Array.isArray(request.messages)) return formatOfMessages(request, request.messages.map(asObject))
  if (generatesNoText(request, id) || isObject(request.input)) return undefined
  if (request.contents != null) return 'gemini'
  return (request.input ?? request.previous_response_id ?? asObject(request.prompt).id) != null
    ? 'responses'
    : undefined
}

/** Undefined for anything but a request to generate, in a format that Garner reads. */
export function detectShape(request: Json, url: URL | undefined): Shape | undefined {
  if (url) return shapeAt(request, url)
  if (isForFramework(request)) return undefined
  const modelId = asText(request.modelId)
  if (modelId) {
    const format = request.body != null ? 'invoke' : isConverseShaped(request) ? 'converse' : undefined
    return format && { format, id: modelId, provider: 'bedrock' }
  }
  const id = asText(request.model)
  const format = id && formatOfParams(request, id)
  return id && format ? { format, id } : undefined
}
