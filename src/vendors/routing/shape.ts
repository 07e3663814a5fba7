import { attempt } from '../../core/util/guard'
import { asText, type Json } from '../../core/util/json'
import { FORMATS } from '../formats'
import type { Format } from '../formats/shared/types'
import { isForFramework } from './frameworks'

/** What a request's URL and fields show, before its model is looked up. */
export interface Shape {
  format: Format
  /** The model id that is sent. */
  id: string
  /** The provider that the format or the URL's path belongs to. */
  provider: string | undefined
  /** Whether the params would suit another format too. */
  isAmbiguous: boolean
}

const PATHS = FORMATS.flatMap((format) => format.paths.map(([pattern, provider]) => ({ pattern, format, provider })))

/** Whether a URL's path is one at which some format generates. Token counts and the like are not. */
export const isGenerationPath = (path: string) => PATHS.some(({ pattern }) => pattern.test(path))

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

const decodeSegment = (segment: string) => attempt(() => decodeURIComponent(segment)) ?? segment

function detectByUrl(body: Json, { pathname }: URL): Shape | undefined {
  const path = PATHS.find(({ pattern }) => pattern.test(pathname))
  if (!path?.format.holdsPrompt(body)) return undefined
  const { pattern, format, provider = format.provider } = path
  const inPath = pattern.exec(pathname)?.[1]
  const id = inPath ? decodeSegment(inPath) : asText(body.model)
  return id ? { format, id, provider, isAmbiguous: false } : undefined
}

/** Undefined for anything but a request to generate, in a format that Garner reads. */
export function detectShape(request: Json, url: URL | undefined): Shape | undefined {
  if (url) return detectByUrl(request, url)
  const modelField = asText(request.modelId) ? 'modelId' : 'model'
  const id = asText(request[modelField])
  if (!id || isForFramework(request)) return undefined
  for (const format of FORMATS) {
    const match = format.modelField === modelField && format.matchesParams(request, id)
    if (match) return { format, id, provider: format.provider, isAmbiguous: match === 'ambiguous' }
  }
  return undefined
}
