import { GarnerError } from '../../core/protocol/errors'
import { findUrlFault } from '../../sdk/options/server'
import { findPricesAt } from '../../vendors/models/cost'
import { deriveCacheRules } from '../../vendors/models/rules'
import { resolveModel } from '../../vendors/models/table'
import type { CacheRules, ModelSpec, Prices, Rates } from '../../vendors/models/types'
import { APIS, type Api, type ApiName, VENDORS, type Vendor } from './apis'

export interface TargetOptions {
  model: string
  baseUrl?: string | undefined
  api?: ApiName | undefined
  /** Replaces the list prices. */
  prices?: Prices | undefined
}

/** The model to verify, and how to reach it. */
export interface Target {
  /** The id as it is sent. */
  model: string
  spec: ModelSpec
  rules: CacheRules
  prices: Rates
  api: Api
  vendor: Vendor
  /** Only its origin may be shown, since some gateways keep a token in the path. */
  url: URL
  key: string
}

type Environment = Record<string, string | undefined>

/** No message repeats what was given, since a key may have been pasted in the wrong place. */
const usageError = (message: string) => new GarnerError(message, { code: 'USAGE' })

const MODEL_ID = /^[\w.:@/~-]{1,200}$/

function chooseApi({ vendor }: ModelSpec, name: ApiName | undefined): Api {
  const offered = Object.entries(APIS).filter(([, api]) => api.vendor === vendor)
  const [, api] = offered.find(([each]) => name === undefined || each === name) ?? []
  if (!api) throw usageError(`For this model, --api must be ${offered.map(([each]) => each).join(' or ')}`)
  return api
}

/** Newer versions of Node can be told to send `fetch` through a proxy, even to this machine. */
function isProxied({ hostname }: URL, env: Environment): boolean {
  const flags = [...process.execArgv, env.NODE_OPTIONS].join(' ')
  const obeysProxy = env.NODE_USE_ENV_PROXY === '1' || flags.includes('--use-env-proxy')
  const exempt = (env.no_proxy ?? env.NO_PROXY ?? '').split(/[,\s]+/)
  return obeysProxy && !!(env.http_proxy || env.HTTP_PROXY) && !exempt.includes(hostname)
}

function resolveUrl(api: Api, given: string | undefined, env: Environment): URL {
  const { urlVariable, defaultUrl } = VENDORS[api.vendor]
  const base = given ?? (env[urlVariable]?.trim() || defaultUrl)
  const source = given === undefined ? urlVariable : '--base-url'
  const fault = findUrlFault(base, true)
  if (fault) throw usageError(`${source} must be ${fault}`)
  if (findUrlFault(base, false))
    throw usageError(`${source} must be HTTPS, or HTTP to this machine, so that the key is not sent unencrypted`)
  const url = new URL(base)
  if (url.protocol === 'http:' && isProxied(url, env))
    throw usageError(`HTTP_PROXY would get the key unencrypted. Add ${url.hostname} to NO_PROXY`)
  url.pathname = api.completePath(url.pathname.replace(/\/+$/, ''))
  return url
}

function readKey({ keyVariable }: Vendor, env: Environment): string {
  // A key that was read from a file often ends in a line break.
  const key = env[keyVariable]?.trim()
  if (!key) throw new GarnerError(`Set ${keyVariable} to your key`, { code: 'NO_KEY' })
  // `fetch` would quote such a header in its error.
  if (!/^[\x21-\x7e]+$/.test(key))
    throw new GarnerError(`${keyVariable} must be printable ASCII text with no spaces`, { code: 'NO_KEY' })
  return key
}

/** Checks all that can be checked without sending anything. */
export function resolveTarget(options: TargetOptions, env: Environment, nowMs: number): Target {
  const { model } = options
  const spec = MODEL_ID.test(model) ? resolveModel(model)?.spec : undefined
  if (spec?.vendor !== 'anthropic' && spec?.vendor !== 'openai')
    throw usageError("--model must be the id of one of Anthropic's or OpenAI's models, such as claude-sonnet-5-5")
  if (spec.caching === 'none') throw usageError('This model has no prompt cache, so there is nothing to verify')
  const api = chooseApi(spec, options.api)
  const vendor = VENDORS[api.vendor]
  const url = resolveUrl(api, options.baseUrl, env)
  // No prompt here comes near a length at which prices rise.
  const prices = options.prices ?? findPricesAt(spec, nowMs, 0)
  if (!prices) {
    throw usageError(
      "Garner has no price for this model, so it can't bound the cost. Give --prices INPUT,OUTPUT in US dollars per million tokens",
    )
  }
  const rules = deriveCacheRules(spec, api.format.takesLong)
  return { model, spec, rules, prices, api, vendor, url, key: readKey(vendor, env) }
}
