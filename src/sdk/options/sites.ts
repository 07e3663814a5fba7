import { isPlainObject, type Json } from '../../core/util/json'
import { describeError, type Warn } from '../../core/util/warnings'
import { hashOpening, hashShape, hashTags } from '../../learning/planner/site'
import { stripMarkers } from '../../vendors/formats/strip-markers'
import type { Hasher } from '../../vendors/prompt/hasher'
import type { Router } from '../../vendors/routing/router'
import { type CallOptions, type CheckedOptions, mergeCallOptions } from './call-options'

/** One entry of the `sites` option. `id` is undefined where the key names tags. */
export interface SiteRule {
  key: string
  id: string | undefined
  options: CheckedOptions
}

/** Reports print "site" before an id. Without that word, a short key is more likely a tag that lacks its name. */
const SITE_ID = /^(?:[Ss]ite ([0-9a-z]{1,11})|([0-9a-z]{8,11}))$/

function readRule(key: string, given: unknown): SiteRule {
  const name = `sites[${JSON.stringify(key.slice(0, 100))}]`
  const [, labelled, bare] = SITE_ID.exec(key) ?? []
  const id = labelled ?? bare
  if (!id && key.indexOf('=') < 1) {
    throw new TypeError(
      `Garner: the key of ${name} must be a tag, as in 'feature=extract', or an id from a report, as in 'site 1x9k2m4p7qz'`,
    )
  }
  return { key, id, options: readNamedOptions(given, name) }
}

/** Checks and copies call options that are given to the constructor. An error says where they are, by `name`. */
export function readNamedOptions(given: unknown, name: string): CheckedOptions {
  if (!isPlainObject(given)) throw new TypeError(`Garner: ${name} must be call options, as in { singleTurn: true }`)
  try {
    return mergeCallOptions({}, given as CallOptions)
  } catch (error) {
    throw new TypeError(`Garner: in ${name}, ${describeError(error).replace(/^Garner: /, '')}`)
  }
}

/** Checks and copies the `sites` option. A wrong key or a wrong call option throws a `TypeError`. */
export function readSiteRules(sites: object = {}): SiteRule[] {
  return Object.entries(sites)
    .filter(([, given]) => given !== undefined)
    .map(([key, given]) => readRule(key, given))
}

/** Lays `nearer` over `defaults`. Both have been checked, so all that can be wrong is a tag too many, which is dropped. */
const overlay = (defaults: CheckedOptions, nearer: CheckedOptions) => mergeCallOptions(defaults, nearer, () => {})

/**
 * Finds the options that `sites` and `defaults` give a call. Only the request and its tags decide, never what Garner has learned,
 * so a key matches the same calls in every process from the first call on.
 */
export class SiteOptions {
  private readonly tagRules: SiteRule[]
  private readonly idRules: Map<string | undefined, SiteRule>
  private readonly defaults: CheckedOptions | undefined

  constructor(
    { sites: rules, defaults }: { sites: SiteRule[]; defaults: CheckedOptions | undefined },
    private readonly router: Router,
    private readonly hasher: Hasher,
    private readonly warn: Warn,
  ) {
    this.defaults = defaults
    this.tagRules = rules.filter(({ id }) => !id)
    this.idRules = new Map(rules.filter(({ id }) => id).map((rule) => [rule.id, rule]))
  }

  /** Puts the site's options under the call's own, and the defaults under both. `url` is known only through `fetch`. */
  apply(params: unknown, own: CheckedOptions, url?: URL): CheckedOptions {
    const base = this.defaults ? overlay(this.defaults, own) : own
    if (this.tagRules.length === 0 && this.idRules.size === 0) return base
    const matches = hashTags(base.tags, this.hasher) ? this.matchTags(base.tags) : this.matchPrompt(params, base, url)
    if (matches.length === 0) return base
    const site = matches.reduce(overlay, this.defaults ?? {})
    const merged = overlay(site, own)
    // An entry may add tags, and reports then name the call by those. So entries for the new tags must match too.
    const further = site.tags ? this.matchTags(merged.tags).filter((options) => !matches.includes(options)) : []
    return further.length > 0 ? [site, ...further, own].reduce(overlay) : merged
  }

  /** The matching entries, with the one that is to win last. */
  private matchTags(tags: CheckedOptions['tags'] = {}): CheckedOptions[] {
    const pairs = Object.entries(tags).map(([name, value]) => `${name}=${value}`)
    const hasPair = (pair: string) => pairs.includes(pair)
    // Reports print a site's tags with commas between them, though a value may hold a comma too.
    const rules = this.tagRules.filter(({ key }) => hasPair(key) || key.split(', ').every(hasPair))
    const exact = this.idRules.get(hashTags(tags, this.hasher))
    return (exact ? [...rules, exact] : rules).map(({ options }) => options)
  }

  private matchPrompt(params: unknown, own: CheckedOptions, url: URL | undefined): CheckedOptions[] {
    const route = this.idRules.size > 0 ? this.router.detect(params, own.provider, url) : undefined
    if (!route) return []
    const request = route.adapter.envelope?.open(params as Json) ?? (params as Json)
    const { blocks } = route.adapter.read(request, route.rules)
    const findPool = (form: Json) => this.idRules.get(hashShape(Object.keys(form), blocks, this.hasher))
    // Under `callerMarkers: 'replace'`, the shape in reports lacks the request's own cache fields.
    const pool = findPool(request) ?? findPool(stripMarkers(request))
    const exact = this.idRules.get(hashOpening(blocks, this.hasher))
    return [pool && this.withoutSingleTurn(pool), exact?.options].filter((options) => options !== undefined)
  }

  /** A shape is shared by unrelated prompts, and some of them may be conversations. */
  private withoutSingleTurn({ id, options }: SiteRule): CheckedOptions {
    const { singleTurn, ...rest } = options
    if (!singleTurn) return options
    this.warn(
      `site ${id}`,
      `Site ${id} stands for all untagged requests of one shape, so its singleTurn is ignored. ` +
        "Pass singleTurn: true on the calls themselves, or tag them and use a key such as 'feature=extract'.",
    )
    return rest
  }
}
