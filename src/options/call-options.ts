import { randomUUID } from 'node:crypto'
import { PROVIDERS, type ProviderEntry } from '../routing/detect'
import { isObject } from '../util/json'
import { describeError, type Warn } from '../util/warnings'
import { aBoolean, anObject, type Check, checkFields, number, oneOf, shaped, text } from './checks'

/** The options that say what Garner may edit. The constructor, `with` and a call all take them, and the nearest wins. */
export interface EditOptions {
  /**
   * Whether Garner may cut a text and sort tools. On a model that binds thinking, `safe`, the default, does so only
   * once a call site's traffic has shown that thoughts do not come back. `always` does not wait for that.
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
}

export interface CallOptions extends EditOptions {
  /**
   * Labels for reports, such as a cost centre. They also name the call site, and are stored unhashed. There may be 64,
   * with keys of up to 256 characters and values of up to 1,024. One that is undefined is left out.
   */
  tags?: Record<string, string | undefined> | undefined
  /** No later call will carry this call's answer, so a rewrite can't break preserved thinking. */
  singleTurn?: boolean | undefined
  /** Where this call goes, whatever its model id suggests. */
  provider?: ProviderEntry | undefined
  /** The tenant or account. Answers and Gemini caches are never shared between scopes. */
  scope?: string | undefined
  /** True memoizes for an hour with no nomination, at any temperature. False never memoizes. */
  memoize?: boolean | { ttlSeconds?: number | undefined } | undefined
  /** Never memoized, never put in a Gemini cache, and hashed only under a secret key. */
  privacy?: 'sensitive' | undefined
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
}

const CALL_OPTION_CHECKS: Record<keyof CallOptions, Check> = {
  tags: anObject,
  singleTurn: aBoolean,
  provider: providerEntry,
  scope: text(),
  memoize: (value, name) => (typeof value === 'object' ? ttl : aBoolean)(value, name),
  privacy: oneOf('sensitive'),
  ...EDIT_OPTION_CHECKS,
}

/**
 * What stands in for an option that was meant to protect the call and could not be read. The name may be misspelt too,
 * so only its start counts. A scope that no other call has shares nothing.
 */
function chooseSafeSide(name: string): CheckedOptions {
  if (/^priv/i.test(name)) return { memoize: false, privacy: 'sensitive' }
  if (/^sco/i.test(name)) return { memoize: false, scope: randomUUID() }
  return /^mem/i.test(name) ? { memoize: false } : {}
}

function rethrow(error: unknown): never {
  throw error
}

/**
 * The nearest setting wins, tag by tag. A wrong option throws a `TypeError`, unless `onWrong` takes it, and then costs
 * only itself.
 */
export function mergeCallOptions(
  defaults: CheckedOptions,
  nearer: CallOptions | undefined,
  onWrong: (error: unknown) => void = rethrow,
): CheckedOptions {
  if (nearer === undefined) return defaults
  const merged = { ...defaults }
  const safeSide: CheckedOptions = {}
  const attempt = (name: string, step: () => void) => {
    try {
      step()
    } catch (error) {
      onWrong(error)
      Object.assign(safeSide, chooseSafeSide(name))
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

  // Options that can't even be listed may have asked for privacy.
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
        } else if (value !== undefined) Object.assign(merged, { [name]: value })
      })
    }
  })
  return Object.assign(merged, safeSide)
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
  // The inner request may add tags of its own, and too many of those must not cost it its event.
  const merged = mergeCallOptions({ ...own, tags: outer.tags }, { tags: own.tags }, () => {})
  if (outer.privacy) merged.privacy = outer.privacy
  if (outer.scope !== undefined || outer.memoize === false) merged.memoize = false
  return merged
}
