import { isPlainObject } from '../../core/util/json'
import { describeError } from '../../core/util/warnings'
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
  if (!isPlainObject(given)) throw new TypeError(`Garner: ${name} must be call options, as in { singleTurn: true }`)
  try {
    return { key, id, options: mergeCallOptions({}, given as CallOptions) }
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
