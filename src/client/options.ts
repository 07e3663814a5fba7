import type { ModelOverride } from '../models/types'
import type { TelemetryEvent } from '../protocol/event'
import type { MemoStorage } from '../protocol/memo-storage'
import { PROVIDERS, type ProviderEntry } from '../providers/detect'
import {
  aBoolean,
  aFunction,
  type Check,
  checkFields,
  mapOf,
  must,
  number,
  oneOf,
  shaped,
  text,
  withMethods,
} from './checks'
import type { GeminiCachesApi } from './gemini-caches'
import { publicKeyOf } from './public-key'
import { serverOf } from './remote/server'
import type { Logger } from './warnings'

/**
 * Whether Garner may cut a text at a blank line, and reorder tools and system blocks. `safe` does so only where it
 * can't break a model's preserved thinking, and reorders no system blocks on Claude.
 */
export type Rewrite = 'never' | 'safe' | 'always'

export interface GarnerOptions {
  /** A Garner server. Default: `GARNER_BASE_URL`. With none, Garner is embedded. */
  baseUrl?: string | undefined
  /** The server's key. Default: `GARNER_API_KEY`. */
  apiKey?: string | undefined
  /** Allows plain HTTP beyond this machine, which sends the key unencrypted. Default false. */
  allowInsecureHttp?: boolean | undefined
  /** How often a request to the server is sent again. Default 2. */
  maxRetries?: number | undefined
  /** Milliseconds for each try of a request to the server. Default 60000. */
  timeout?: number | undefined
  /** A file from `garner manifest export`. Its manifests are in force from the first call, and are never replaced. */
  manifestFile?: string | undefined
  /** A server's Ed25519 key, as PEM or base64. With it, only manifests that the server signed are accepted. */
  manifestPublicKey?: string | undefined
  /** The SQLite file. Default: `GARNER_BUFFER_PATH`, else one under `~/.garner/` for the key or the application. */
  bufferPath?: string | undefined
  /** Unsent events kept. The oldest are dropped, and counted. Default 10000. */
  bufferMaxSize?: number | undefined
  /** Seconds between looks for a new manifest. 0 turns them off. Default 300. */
  manifestRefreshInterval?: number | undefined
  /** Makes every hash an HMAC-SHA-256. Default: `GARNER_HASH_SECRET`. */
  hashSecret?: string | undefined
  /** Adds models, or overrides their rules and prices, by id. */
  models?: Record<string, ModelOverride> | undefined
  /** Names the provider, or the provider and the model, behind an id such as an Azure deployment or an opaque ARN. */
  providerMap?: Record<string, ProviderEntry> | undefined
  /** The provider of an id that names none. */
  defaultProvider?: string | undefined
  /** `ai.caches` of a `@google/genai` client. With it, Garner keeps explicit caches where they pay. */
  geminiCaches?: GeminiCachesApi | undefined
  /** False turns all memoization off, `memoize` included. Default true. */
  memoizationEnabled?: boolean | undefined
  /** The most answers kept in memory. Default 1000. */
  memoizationMaxEntries?: number | undefined
  /** Milliseconds that a call waits for `memoStorage`. Default 50. */
  memoStorageTimeout?: number | undefined
  /** A store that workers share, for memoized answers and the names of Gemini caches. */
  memoStorage?: MemoStorage | undefined
  /** Default `safe`. */
  rewrite?: Rewrite | undefined
  /** The most cache markers in a request, the caller's included. Lower it where a gateway adds its own. Default 4. */
  maxMarkers?: number | undefined
  /** Sends the original request once more when the vendor refuses a field that Garner added. Default true. */
  retryUnedited?: boolean | undefined
  /** Gets each telemetry event. */
  onEvent?: ((event: TelemetryEvent) => unknown) | undefined
  /** Gets each kind of warning once. Default `console`. */
  logger?: Logger | undefined
  /** The off switch. Default true, unless `GARNER_DISABLED=1`. */
  enabled?: boolean | undefined
  /** The clock, in epoch milliseconds. Default `Date.now`. */
  now?: (() => number) | undefined
}

export interface CallOptions {
  /** Labels for reports, such as a cost centre. They also name the call site. Stored as they are, unhashed. */
  tags?: Record<string, string> | undefined
  /** No later call will carry this call's answer, so a rewrite can't break preserved thinking. */
  singleTurn?: boolean | undefined
  rewrite?: Rewrite | undefined
  /** Where this call goes, whatever its model id suggests. */
  provider?: ProviderEntry | undefined
  /** The tenant or account. Answers and Gemini caches are never shared between scopes. */
  scope?: string | undefined
  /** True memoizes for an hour with no nomination, at any temperature. False never memoizes. */
  memoize?: boolean | { ttlSeconds?: number | undefined } | undefined
  /** Never memoized, and never put in a Gemini cache. */
  privacy?: 'sensitive' | undefined
}

const price = number(0, 1e6)
const rewrite = oneOf('never', 'safe', 'always')

const providerName = oneOf(...PROVIDERS)
const providerAndModel = shaped({ provider: providerName, model: text(512) }, ['provider'])
const providerEntry: Check = (value, name) => (typeof value === 'object' ? providerAndModel : providerName)(value, name)

const YEAR_SECONDS = 365 * 24 * 3600
const lifetime = shaped({ ttlSeconds: number(0.001, YEAR_SECONDS) })
const memoize: Check = (value, name) => (typeof value === 'object' ? lifetime : aBoolean)(value, name)

const modelOverride = shaped({
  vendor: oneOf('anthropic', 'openai', 'google', 'amazon', 'deepseek', 'xai', 'mistral', 'groq'),
  caching: oneOf('markers', 'breakpoints', 'automatic', 'none'),
  minTokens: number(0, 1e9),
  longLifetime: aBoolean,
  bindsThinking: aBoolean,
  prices: shaped(
    { input: price, output: price, cacheRead: price, cacheWrite: price, cacheWriteLong: price, cacheStorage: price },
    ['input', 'output'],
  ),
})

const OPTION_CHECKS: Record<keyof GarnerOptions, Check> = {
  baseUrl: text(),
  apiKey: text(),
  allowInsecureHttp: aBoolean,
  maxRetries: number(0, 100, 'whole'),
  timeout: number(1, 2e9),
  manifestFile: text(),
  manifestPublicKey: must((value) => publicKeyOf(value) !== undefined, 'an Ed25519 public key, as PEM or base64'),
  bufferPath: text(),
  bufferMaxSize: number(1, Number.MAX_SAFE_INTEGER, 'whole'),
  manifestRefreshInterval: number(0, 2e6),
  hashSecret: text(),
  models: mapOf(modelOverride),
  providerMap: mapOf(providerEntry),
  defaultProvider: providerName,
  geminiCaches: withMethods('create', 'update'),
  memoizationEnabled: aBoolean,
  memoizationMaxEntries: number(1, Number.MAX_SAFE_INTEGER, 'whole'),
  memoStorageTimeout: number(1, 60_000),
  memoStorage: withMethods('get', 'set'),
  rewrite,
  maxMarkers: number(0, 4, 'whole'),
  retryUnedited: aBoolean,
  onEvent: aFunction,
  logger: withMethods('warn'),
  enabled: aBoolean,
  now: aFunction,
}

const CALL_OPTION_CHECKS: Record<keyof CallOptions, Check> = {
  tags: mapOf(text(1024, 0), 64),
  singleTurn: aBoolean,
  provider: providerEntry,
  scope: text(),
  memoize,
  privacy: oneOf('sensitive'),
  rewrite,
}

/** Checks the options and fills in the defaults. A wrong option throws; nothing about the environment does. */
export function settle(options: GarnerOptions, env: NodeJS.ProcessEnv) {
  checkFields(options, OPTION_CHECKS, 'options')
  const server = serverOf(options, env)
  const unusedKey = options.apiKey && !server ? 'apiKey is not used without baseUrl, so Garner is embedded' : undefined
  return {
    server,
    serverProblem: server && 'problem' in server ? `${server.problem}. Calls go on, but nothing is sent` : unusedKey,
    manifestFile: options.manifestFile,
    manifestPublicKey: publicKeyOf(options.manifestPublicKey),
    bufferPath: options.bufferPath ?? (env.GARNER_BUFFER_PATH || undefined),
    bufferMaxSize: options.bufferMaxSize ?? 10_000,
    manifestRefreshIntervalMs: (options.manifestRefreshInterval ?? 300) * 1000,
    hashSecret: options.hashSecret ?? (env.GARNER_HASH_SECRET || undefined),
    models: structuredClone(options.models ?? {}),
    providerMap: structuredClone(options.providerMap ?? {}),
    defaultProvider: options.defaultProvider,
    geminiCaches: options.geminiCaches,
    memoizationEnabled: options.memoizationEnabled ?? true,
    memoizationMaxEntries: options.memoizationMaxEntries ?? 1000,
    memoStorageTimeout: options.memoStorageTimeout ?? 50,
    memoStorage: options.memoStorage,
    rewrite: options.rewrite ?? 'safe',
    maxMarkers: options.maxMarkers ?? 4,
    retryUnedited: options.retryUnedited ?? true,
    onEvent: options.onEvent,
    logger: options.logger ?? console,
    enabled: options.enabled ?? !['1', 'true'].includes(env.GARNER_DISABLED ?? ''),
    now: options.now ?? (() => Date.now()),
  }
}

export type Settings = ReturnType<typeof settle>

/** The nearest setting wins, tag by tag. Throws for a wrong option. */
export function mergeCallOptions(defaults: CallOptions, nearer: CallOptions | undefined): CallOptions {
  if (nearer === undefined) return defaults
  checkFields(nearer, CALL_OPTION_CHECKS, 'call options')
  const given = Object.fromEntries(Object.entries(nearer).filter(([, value]) => value !== undefined))
  return { ...defaults, ...given, ...(nearer.tags && { tags: { ...defaults.tags, ...nearer.tags } }) }
}
