// Points a program's vendor clients at the proxy, so that each call still ends up where it would have gone.

import { attempt } from '../../core/util/guard'
import { BUILT_IN_UPSTREAMS, readUpstreams } from '../proxy/upstreams'

type Variables = Record<string, string | undefined>

interface Vendor {
  upstream: string
  /** The variable that the vendor's own SDK reads, then those that other clients read in its place. */
  variables: [string, ...string[]]
  /** What that SDK expects a base URL to end in. */
  suffix: string
}

const VENDORS: Vendor[] = [
  { upstream: 'anthropic', variables: ['ANTHROPIC_BASE_URL', 'ANTHROPIC_API_URL', 'ANTHROPIC_API_BASE'], suffix: '' },
  {
    upstream: 'openai',
    // Azure's client refuses to start if it finds both its endpoint and OPENAI_BASE_URL.
    variables: ['OPENAI_BASE_URL', 'OPENAI_API_BASE', 'OPENAI_API_BASE_URL', 'AZURE_OPENAI_ENDPOINT'],
    suffix: '/v1',
  },
  { upstream: 'google', variables: ['GOOGLE_GEMINI_BASE_URL'], suffix: '' },
  { upstream: 'openrouter', variables: ['OPENROUTER_BASE_URL', 'OPENROUTER_API_BASE'], suffix: '/v1' },
]

/** These are redirected only if they are set, since Vertex has a host for each region. */
const VERTEX_VARIABLES = ['GOOGLE_VERTEX_BASE_URL', 'ANTHROPIC_VERTEX_BASE_URL']

/** A variable that will hold the proxy's URL, then `/upstream`, then `suffix`. The proxy sends that on to `url`. */
export interface Redirect {
  variable: string
  upstream: string
  url: string
  suffix: string
}

/** `dotenv` holds the variables of the working folder's .env files. No warning quotes a URL, which may hold a key. */
export function planRedirects(env: Variables, dotenv: Variables, warn: (message: string) => void): Redirect[] {
  const isSet = (variable: string) => Boolean(env[variable]?.trim())

  function redirectSet(variable: string, upstream = variable.toLowerCase()): Redirect[] {
    // Some clients add /v1 unless the URL ends in it, so it must go on ending as it did.
    const [, url = '', suffix = ''] = /^(.*?)(\/v1)?\/*$/s.exec(env[variable]?.trim() ?? '') ?? []
    if (attempt(() => readUpstreams({ [upstream]: url }))) return [{ variable, upstream, url, suffix }]
    warn(
      `${variable} was left as it is, so Garner can't see its calls. Give it an http(s) URL with no password or query`,
    )
    return []
  }

  function redirectVendor({ upstream, variables, suffix }: Vendor): Redirect[] {
    const [own] = variables
    // Clients differ in which variable they prefer, so adding one beside the user's could divert calls and keys.
    const set = variables.filter(isSet)
    if (set.length > 0) return set.flatMap((variable) => redirectSet(variable, variable === own ? upstream : undefined))
    // Loaders of .env files leave a variable alone once it is set, so the proxy's URL would replace the file's.
    const inFile = variables.find((variable) => dotenv[variable])
    if (!inFile) return [{ variable: own, upstream, url: BUILT_IN_UPSTREAMS[upstream] ?? '', suffix }]
    warn(`${inFile} is set in a .env file, so Garner can't see its calls. Export it first: export ${inFile}=...`)
    return []
  }

  return [...VENDORS.flatMap(redirectVendor), ...VERTEX_VARIABLES.filter(isSet).flatMap((name) => redirectSet(name))]
}

/** A company's proxy can't reach this machine's loopback. Clients differ in which spelling they read. */
function bypassHttpProxy(env: Variables): Variables {
  if (!Object.keys(env).some((name) => /^(https?|all)_proxy$/i.test(name) && env[name])) return {}
  const addLoopback = (list: string | undefined) => (list === '*' ? list : [list, '127.0.0.1'].filter(Boolean).join())
  return { NO_PROXY: addLoopback(env.NO_PROXY || env.no_proxy), no_proxy: addLoopback(env.no_proxy || env.NO_PROXY) }
}

export function buildEnvironment(env: Variables, redirects: Redirect[], proxyUrl: string): Variables {
  const reachesAnthropic = redirects.some(({ url }) => url === BUILT_IN_UPSTREAMS.anthropic)
  return {
    // Behind any other host, Claude Code puts every MCP tool into each prompt, which would raise the bill.
    ...(reachesAnthropic && { ENABLE_TOOL_SEARCH: 'true' }),
    ...env,
    // With this, a Garner inside the program and the proxy never both take one call.
    GARNER_PROXY_URL: proxyUrl,
    ...bypassHttpProxy(env),
    ...Object.fromEntries(redirects.map((each) => [each.variable, `${proxyUrl}/${each.upstream}${each.suffix}`])),
  }
}
