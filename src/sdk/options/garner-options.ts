import type { Alert } from '../../core/protocol/alerts'
import type { TelemetryEvent } from '../../core/protocol/event'
import { isPlainObject } from '../../core/util/json'
import { IS_WORKERD } from '../../core/util/platform'
import type { Logger } from '../../core/util/warnings'
import type { ModelOverride } from '../../vendors/models/types'
import type { ProviderEntry } from '../../vendors/routing/detect'
import type { GeminiCachesApi } from '../gemini-caches'
import type { MemoStorage } from '../memo/stores/memo-storage'
import { type CallOptions, EDIT_OPTION_CHECKS, type EditOptions, providerEntry, providerName } from './call-options'
import {
  aBoolean,
  aFunction,
  anObject,
  type Check,
  checkFields,
  must,
  number,
  oneOf,
  record,
  shaped,
  text,
  withMethods,
} from './checks'
import { parsePublicKey, resolveServer } from './server'
import { readNamedOptions, readSiteRules } from './sites'

/**
 * Options for `new Garner()`. None is required.
 * @example
 * new Garner({ callerMarkers: 'replace', hashSecret: process.env.HASH_SECRET })
 * new Garner({ baseUrl: 'https://garner.example.com', apiKey, bufferPath: ':memory:' }) // a serverless worker
 * new Garner({ providerMap: { 'support-bot': { provider: 'azure', model: 'gpt-6.2-sol' } } })
 */
export interface GarnerOptions extends EditOptions {
  /** The URL of a Garner server. Default: `GARNER_BASE_URL`. Without one, the optimizer runs in this process. */
  baseUrl?: string | undefined
  /** The server's key. Default: `GARNER_API_KEY`. */
  apiKey?: string | undefined
  /** Allows plain HTTP beyond this machine, which sends the key unencrypted. Default false. */
  allowInsecureHttp?: boolean | undefined
  /** How many times a failed request to the server is retried. Default 2. */
  maxRetries?: number | undefined
  /** Milliseconds for each try of a request to the server. Default 60000. */
  timeout?: number | undefined
  /** A file from `garner manifest export`. Its manifests are in force from the first call, and are never replaced. */
  manifestFile?: string | undefined
  /** A server's Ed25519 key, as PEM or base64. With it, only manifests that the server signed are accepted. */
  manifestPublicKey?: string | undefined
  /** The SQLite file. Default: `GARNER_BUFFER_PATH`, else one under `~/.garner/` for the key or the application. */
  bufferPath?: string | undefined
  /** The most unsent events to keep. Beyond it, the oldest are dropped and counted. Default 10000. */
  bufferMaxSize?: number | undefined
  /** Seconds between checks for a new manifest. 0 turns the checks off. Default 300. */
  manifestRefreshInterval?: number | undefined
  /** Makes every hash an HMAC-SHA-256, so that guessed text can't be confirmed. Default: `GARNER_HASH_SECRET`. */
  hashSecret?: string | undefined
  /** Call options for every call. `sites`, `with` and the call itself win. */
  defaults?: CallOptions | undefined
  /**
   * Call options by call site. A key is `tag=value`, or a site's id as reports print it. Options from `with` and from
   * the call itself win.
   * @example new Garner({ sites: { 'feature=extract': { singleTurn: true } } })
   */
  sites?: Record<string, CallOptions | undefined> | undefined
  /** Adds models, or overrides their rules and prices, by id. */
  models?: Record<string, ModelOverride> | undefined
  /** Names the provider, or the provider and the model, behind an id such as an Azure deployment or an opaque ARN. */
  providerMap?: Record<string, ProviderEntry> | undefined
  /** The provider to assume when neither the request nor its model id shows one. */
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
  /** The most cache markers in a request, the caller's included. Lower it where a gateway adds its own. Default 4. */
  maxMarkers?: number | undefined
  /** The most US dollars that this Garner spends on `keepWarm`'s pings in a UTC day. Default 10. */
  pingBudgetUsd?: number | undefined
  /** Sends the original request once more when the vendor refuses a field that Garner added. Default true. */
  retryUnedited?: boolean | undefined
  /**
   * Keeps each call site's last prompt in memory, so that findings and alerts show the line that changed, and its source
   * in the working folder. Never for `privacy: 'sensitive'`. Default false.
   */
  showChanges?: boolean | undefined
  /** Is called with each telemetry event. An error that it throws never reaches your call. */
  onEvent?: ((event: TelemetryEvent) => unknown) | undefined
  /**
   * Is called once when a call site's cost per prompt token jumps and stays up. Without it, the logger gets one warning.
   * An error that it throws never reaches your call.
   * @example new Garner({ onAlert: ({ code, tags, hit_rate_after }) => console.error(code, tags, hit_rate_after) })
   */
  onAlert?: ((alert: Alert) => unknown) | undefined
  /** Its `warn` method gets each kind of warning once. Default `console`. */
  logger?: Logger | undefined
  /** `'observe'` sends every request as it is, and reports what Garner would save. Default: `GARNER_MODE`, else `'optimize'`. */
  mode?: 'optimize' | 'observe' | undefined
  /** When false, calls go out untouched and nothing is recorded. Default true, unless `GARNER_DISABLED=1`. */
  enabled?: boolean | undefined
  /** The clock, in epoch milliseconds. Default `Date.now`. */
  now?: (() => number) | undefined
}

export const MODES = ['optimize', 'observe'] as const

type Mode = (typeof MODES)[number]

/** Whoever set `GARNER_MODE` to something else may have meant to stop the edits, so an unknown value observes. */
function resolveMode(option: Mode | undefined, env: NodeJS.ProcessEnv): { mode: Mode; modeProblem?: string } {
  const name = option ?? (env.GARNER_MODE?.trim().toLowerCase() || 'optimize')
  const mode = MODES.find((known) => known === name)
  if (mode) return { mode }
  const given = JSON.stringify(env.GARNER_MODE?.slice(0, 40))
  return { mode: 'observe', modeProblem: `GARNER_MODE is ${given}, not optimize or observe, so Garner only observes` }
}

const price = number(0, 1e6)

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
  manifestPublicKey: must((value) => parsePublicKey(value) !== undefined, 'an Ed25519 public key, as PEM or base64'),
  bufferPath: text(),
  bufferMaxSize: number(1, Number.MAX_SAFE_INTEGER, 'whole'),
  manifestRefreshInterval: number(0, 2e6),
  hashSecret: text(),
  defaults: anObject,
  sites: must(isPlainObject, "an object, as in { 'feature=extract': { singleTurn: true } }"),
  models: record(modelOverride),
  providerMap: record(providerEntry),
  defaultProvider: providerName,
  geminiCaches: withMethods('create', 'update'),
  memoizationEnabled: aBoolean,
  memoizationMaxEntries: number(1, Number.MAX_SAFE_INTEGER, 'whole'),
  memoStorageTimeout: number(1, 60_000),
  memoStorage: withMethods('get', 'set'),
  ...EDIT_OPTION_CHECKS,
  maxMarkers: number(0, 4, 'whole'),
  pingBudgetUsd: number(0, 1e9),
  retryUnedited: aBoolean,
  showChanges: aBoolean,
  onEvent: aFunction,
  onAlert: aFunction,
  logger: withMethods('warn'),
  mode: oneOf(...MODES),
  enabled: aBoolean,
  now: aFunction,
}

/** Checks the options and fills in the defaults. A wrong option throws; nothing about the environment does. */
export function resolveSettings(options: GarnerOptions, env: NodeJS.ProcessEnv) {
  checkFields(options, OPTION_CHECKS, 'options')
  const server = resolveServer(options, env)
  const unusedKey = options.apiKey && !server ? 'apiKey is not used without baseUrl, so Garner is embedded' : undefined
  return {
    server,
    serverProblem: server && 'problem' in server ? `${server.problem}. Calls go on, but nothing is sent` : unusedKey,
    manifestFile: options.manifestFile,
    manifestPublicKey: parsePublicKey(options.manifestPublicKey),
    bufferPath: IS_WORKERD ? ':memory:' : (options.bufferPath ?? (env.GARNER_BUFFER_PATH || undefined)),
    bufferMaxSize: options.bufferMaxSize ?? 10_000,
    manifestRefreshIntervalMs: (options.manifestRefreshInterval ?? 300) * 1000,
    hashSecret: options.hashSecret ?? (env.GARNER_HASH_SECRET || undefined),
    defaults: options.defaults && readNamedOptions(options.defaults, 'defaults'),
    sites: readSiteRules(options.sites),
    models: structuredClone(options.models ?? {}),
    providerMap: structuredClone(options.providerMap ?? {}),
    defaultProvider: options.defaultProvider,
    geminiCaches: options.geminiCaches,
    memoizationEnabled: options.memoizationEnabled ?? true,
    memoizationMaxEntries: options.memoizationMaxEntries ?? 1000,
    memoStorageTimeout: options.memoStorageTimeout ?? 50,
    memoStorage: options.memoStorage,
    rewrite: options.rewrite ?? 'safe',
    reorderSystem: options.reorderSystem,
    callerMarkers: options.callerMarkers,
    stagger: options.stagger ?? false,
    maxMarkers: options.maxMarkers ?? 4,
    pingBudgetUsd: options.pingBudgetUsd ?? 10,
    retryUnedited: options.retryUnedited ?? true,
    showChanges: options.showChanges ?? false,
    onEvent: options.onEvent,
    onAlert: options.onAlert,
    logger: options.logger ?? console,
    ...resolveMode(options.mode, env),
    enabled: options.enabled ?? !['1', 'true'].includes(env.GARNER_DISABLED ?? ''),
    now: options.now ?? (() => Date.now()),
  }
}

export type Settings = ReturnType<typeof resolveSettings>
