import { BadRequestError } from '../../core/protocol/errors'
import { PROVIDERS } from '../../vendors/routing/detect'
import { findProviderByUrl } from '../../vendors/routing/shape'
import { Refusal } from './refusal'

export const BUILT_IN_UPSTREAMS: Record<string, string> = {
  anthropic: 'https://api.anthropic.com',
  openai: 'https://api.openai.com',
  google: 'https://generativelanguage.googleapis.com',
  openrouter: 'https://openrouter.ai/api',
}

export interface Upstream {
  name: string
  /** With no slash at its end. */
  url: string
  /** Set where the name shows the provider and the host does not. */
  provider: string | undefined
}

/** Many providers speak these vendors' APIs, so the names show only which client is calling. */
const API_NAMES = ['anthropic', 'openai', 'google']

/** A message never quotes the URL, which may hold a key. */
function readUpstream(name: string, text: string): Upstream {
  if (!/^[a-z\d][\w-]*$/i.test(name) || name === 'healthz' || name === 'metrics') {
    throw new BadRequestError("An upstream's name must be letters, digits, - and _, and not healthz or metrics")
  }
  const url = URL.canParse(text) ? new URL(text) : undefined
  if (!url || !/^https?:$/.test(url.protocol)) {
    throw new BadRequestError(`The upstream ${name} needs a URL that begins with https:// or http://`)
  }
  if (url.username || url.password || url.search || url.hash) {
    throw new BadRequestError(`The URL of the upstream ${name} may not have a user, a password, a query or a fragment`)
  }
  const namesProvider = PROVIDERS.includes(name) && !API_NAMES.includes(name) && !findProviderByUrl(url)
  return { name, url: url.origin + url.pathname.replace(/\/+$/, ''), provider: namesProvider ? name : undefined }
}

export const readUpstreams = (given: Record<string, string> = {}): Map<string, Upstream> =>
  new Map(Object.entries({ ...BUILT_IN_UPSTREAMS, ...given }).map(([name, url]) => [name, readUpstream(name, url)]))

/** A `..` segment in any spelling that a server may resolve. It would reach beyond the upstream's own path. */
const PARENT_SEGMENT = /(\/|\\|%2f|%5c)(\.|%2e){2}($|[/\\;#]|%2f|%5c)/i

/** Where a request goes: `/NAME/rest` to `URL/rest`. `path` is the URL without its query. */
export function findTarget(upstreams: Map<string, Upstream>, requestUrl: string) {
  const [, name = '', rest = '', query = ''] = /^\/([^/?]*)([^?]*)(.*)$/.exec(requestUrl) ?? []
  const upstream = upstreams.get(name)
  if (!upstream) {
    const prefixes = [...upstreams.keys()].map((each) => `/${each}`).join(', ')
    throw new Refusal(404, `The path must begin with an upstream: ${prefixes}. Add one with --upstream NAME=URL`)
  }
  if (PARENT_SEGMENT.test(rest)) throw new Refusal(400, 'The path may not have a ".." segment')
  // The AI SDK reads the same ANTHROPIC_BASE_URL as Anthropic's SDKs, but adds /v1 only if it sees Anthropic's own host.
  const lacksVersion = upstream.url === BUILT_IN_UPSTREAMS.anthropic && /^\/(messages|files|skills)\b/.test(rest)
  const path = upstream.url + (lacksVersion ? '/v1' : '') + rest
  return { upstream, path, url: path + query }
}
