import { randomUUID } from 'node:crypto'
import { isObject } from '../../core/util/json'
import { describeError, type Warn } from '../../core/util/warnings'
import { PROVIDERS, type ProviderEntry } from '../../vendors/routing/detect'
import { aBoolean, anObject, type Check, checkFields, must, number, oneOf, shaped, text } from './checks'

/** The options that say what Garner may do to a call. A call overrides `with`, and `with` overrides the constructor. */
export interface EditOptions {
  /**
   * Whether Garner may cut a text block and sort tools. On a model that binds thinking, `safe` does so only with
   * `singleTurn`, or where a call site's follow-ups leave thoughts out. `always` does so wherever it pays, and such a
   * conversation then needs Garner for its later turns. Default `safe`.
   */
  rewrite?: 'never' | 'safe' | 'always' | undefined
  /**
   * Says that the system blocks do not refer to one another's position, so the steadiest may go first. Default: true
   * only with `rewrite: 'always'`.
   */
  reorderSystem?: boolean | undefined
  /**
   * `replace` lets Garner drop the request's own cache markers and cache mode, and place its own. Most frameworks send
   * the same markers whatever the traffic. Default `keep`.
   */
  callerMarkers?: 'keep' | 'replace' | undefined
  /**
   * Lets a call wait, for 10 seconds at most, for a parallel one that is writing the same prefix to the cache. It then
   * reads the prefix in place of paying for a second write. Default false.
   */
  stagger?: boolean | undefined
}

/** Declared as a method, so that a callback which is typed for a streamed request is accepted too. */
type PingCallback<Ping> = { send(params: Ping, options: { signal: AbortSignal }): unknown }['send']

/**
 * Options for one `g.call`, or for every call through `g.with(options)`.
 * @example await g.call(params, send, { tags: { team: 'search' }, scope: tenantId, memoize: { ttlSeconds: 600 } })
 */
export interface CallOptions<Ping = never> extends EditOptions {
  /**
   * Labels for reports, such as a cost centre. They also name the call site, and are stored unhashed. There may be 64,
   * with keys of up to 256 characters and values of up to 1,024. One that is undefined is left out.
   */
  tags?: Record<string, string | undefined> | undefined
  /** Promises that no later call sends this answer back, so a rewrite can't invalidate its thinking. Default false. */
  singleTurn?: boolean | undefined
  /** The provider that this call goes to. By default Garner detects it from the request. */
  provider?: ProviderEntry | undefined
  /** The tenant or account. Answers and Gemini caches are never shared between scopes. */
  scope?: string | undefined
  /** True memoizes from the first call, for an hour, and false never does. By default only proven repeats are. */
  memoize?: boolean | { ttlSeconds?: number | undefined } | undefined
  /** A `sensitive` call is never memoized, never put in a Gemini cache, and hashed only under a secret key. */
  privacy?: 'sensitive' | undefined
  /**
   * Keeps the call's cache entries alive through a pause, with pings that ask for no answer, wherever that is expected
   * to pay. Give a function that sends its params to the vendor and returns the response, or true for `g.fetch`.
   * The signal aborts at `close()`, and at the ping's deadline.
   * @example await g.call(params, send, { keepWarm: (ping, { signal }) => anthropic.messages.create(ping, { signal }) })
   */
  keepWarm?: boolean | PingCallback<Ping> | undefined
}

/** Call options that have been checked. */
export type CheckedOptions = Omit<CallOptions, 'tags'> & { tags?: Record<string, string> | undefined }

/** The service refuses an event with more tags than this, or with longer ones. */
const MAX_TAGS = 64
const tagKey = text(256)
const tagValue = text(1024, 0)

export const providerName = oneOf(...PROVIDERS)
const providerAndModel = shaped({ provider: providerName, model: text(512) }, ['provider'])
export const providerEntry: Check = (value, name) =>
  (typeof value === 'object' ? providerAndModel : providerName)(value, name)

const YEAR_SECONDS = 365 * 24 * 3600
const ttl = shaped({ ttlSeconds: number(0.001, YEAR_SECONDS) })

export const EDIT_OPTION_CHECKS: Record<keyof EditOptions, Check> = {
  rewrite: oneOf('never', 'safe', 'always'),
  reorderSystem: aBoolean,
  callerMarkers: oneOf('keep', 'replace'),
  stagger: aBoolean,
}

const CALL_OPTION_CHECKS: Record<keyof CallOptions, Check> = {
  tags: anObject,
  singleTurn: aBoolean,
  provider: providerEntry,
  scope: text(),
  memoize: (value, name) => (typeof value === 'object' ? ttl : aBoolean)(value, name),
  privacy: oneOf('sensitive'),
  keepWarm: must((value) => typeof value === 'function' || typeof value === 'boolean', 'a function, true or false'),
  ...EDIT_OPTION_CHECKS,
}

export const CALL_OPTION_NAMES = Object.keys(CALL_OPTION_CHECKS)

/**
 * Returns the safest stand-in for a wrong option that was meant to protect the call. The name itself may be misspelt,
 * so only its first letters are compared. A random scope matches no other call's, so nothing is shared.
 */
function chooseSafeFallback(name: string): CheckedOptions {
  if (/^priv/i.test(name)) return { memoize: false, privacy: 'sensitive' }
  if (/^sco/i.test(name)) return { memoize: false, scope: randomUUID() }
  return /^mem/i.test(name) ? { memoize: false } : {}
}

function rethrow(error: unknown): never {
  throw error
}

/**
 * Lays `nearer` over `defaults`, merging tags one by one. A wrong option throws a `TypeError`. If `onWrong` is given,
 * it gets the error instead, and only that option is left out.
 */
export function mergeCallOptions(
  defaults: CheckedOptions,
  nearer: CallOptions | undefined,
  onWrong: (error: unknown) => void = rethrow,
): CheckedOptions {
  if (nearer === undefined) return defaults
  const merged = { ...defaults }
  const fallbacks: CheckedOptions = {}
  const attempt = (name: string, step: () => void) => {
    try {
      step()
    } catch (error) {
      onWrong(error)
      Object.assign(fallbacks, chooseSafeFallback(name))
    }
  }
  const addTag = (tags: Map<string, string>, key: string, value: unknown) => {
    if (value === undefined) return
    tagKey(key, 'each key of tags')
    tagValue(value, `tags.${key}`)
    if (tags.size >= MAX_TAGS && !tags.has(key))
      throw new TypeError(`Garner: tags may have at most ${MAX_TAGS} entries`)
    tags.set(key, value as string)
  }

  // If the options can't be read at all, they may have asked for privacy, so the call is treated as sensitive.
  attempt('privacy', () => {
    anObject(nearer, 'call options')
    for (const name of Object.keys(nearer)) {
      attempt(name, () => {
        const value: unknown = nearer[name as keyof CallOptions]
        checkFields({ [name]: value }, CALL_OPTION_CHECKS, 'call options')
        if (name === 'tags' && isObject(value)) {
          const tags = new Map(Object.entries(defaults.tags ?? {}))
          for (const key of Object.keys(value)) attempt(name, () => addTag(tags, key, value[key]))
          merged.tags = Object.fromEntries(tags)
        } else if (value !== undefined) Object.assign(merged, { [name]: isObject(value) ? { ...value } : value })
      })
    }
  })
  return Object.assign(merged, fallbacks)
}

/** Merges the options of a call that must go on. A wrong option gets a warning in place of an error. */
export function readCallOptions(defaults: CheckedOptions, given: CallOptions | undefined, warn: Warn): CheckedOptions {
  return mergeCallOptions(defaults, given, (error) => {
    const reason = describeError(error).replace(/^Garner: /, '')
    warn(`option ${reason.split(/[ .]/)[0]}`, `A call went on without one of its options: ${reason}`)
  })
}

/** The options of a request that goes through `g.fetch` from inside a call's callback. */
export function inheritOptions(outer: CheckedOptions, own: CheckedOptions): CheckedOptions {
  // The inner request may add tags of its own. Any beyond the limit are dropped, or the service would refuse its event.
  const merged = mergeCallOptions({ ...own, tags: outer.tags }, { tags: own.tags }, () => {})
  if (outer.keepWarm === false) merged.keepWarm = false
  if (outer.privacy) merged.privacy = outer.privacy
  if (outer.scope !== undefined || outer.memoize === false) merged.memoize = false
  return merged
}
