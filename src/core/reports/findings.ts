// What the command, the dashboard and alerts say about a finding's price and its call site.

import type { Finding } from '../protocol/insights'
import { counted, dollars, formatTags } from './figures'

type Site = Pick<Finding, 'site' | 'tags' | 'site_name'>

/** A call site by its tags, or else by its outline and its id. */
export function nameSite({ site, tags, site_name }: Site): string {
  const untagged = site_name ? `${site_name} (site ${site})` : `site ${site}`
  return formatTags(tags) || (site ? untagged : '(no site)')
}

export const HOW_TO_TAG =
  "To give a call site a name of your own, tag its calls: g.call(params, send, { tags: { feature: 'search' } }), " +
  "g.with({ tags: { feature: 'search' } }).fetch, or through the proxy the header x-garner-tags: feature=search"

export const hasUntaggedSite = (sites: Site[]) => sites.some(({ tags }) => Object.keys(tags).length === 0)

/** What a finding costs, such as "about $170.00 a month", and what that rests on. */
export function describePrice(finding: Finding): { amount: string; basis: string } {
  const { code, monthly_usd, monthly_range_usd: range, observed_usd, observed_hours, calls } = finding
  if (observed_usd === null) {
    const basis = code === 'THOUGHT_DROPPED' ? 'reasoning was lost' : 'the model has no known price'
    return { amount: 'cost unknown', basis }
  }
  if (observed_usd === 0 && finding.severity === 'info') return { amount: 'no cost', basis: 'Garner works around it' }
  const basis = `from ${dollars(observed_usd)} in ${counted(Math.round(observed_hours), 'hour')}`
  if (range) return { amount: `${dollars(range[0])} to ${dollars(range[1])} a month`, basis }
  if (monthly_usd !== null) return { amount: `about ${dollars(monthly_usd)} a month`, basis }
  return {
    amount: `${dollars(observed_usd)} so far`,
    basis: `in ${counted(calls, 'call')}; no monthly figure`,
  }
}
