import { POOLED } from '../../../../core/protocol/losses'
import { dollars, formatTags, share } from '../../../../core/reports/figures'
import type { Labels } from '../../../../core/reports/groups'
import { h } from '../dom'

/** A name comes from the user's data, so `bdi` keeps right-to-left text in it from reordering the text around it. */
export const drawName = (name: string, detail?: string) =>
  h('span', { class: 'name' }, h('bdi', {}, name), detail && ' ', detail && h('small', {}, h('bdi', {}, detail)))

/** A call site goes by its tags. Without any it has a hash, and perhaps a description of its outline. */
export function drawSiteName({ site, tags = {}, model, site_name }: Labels & { site_name?: string }): HTMLElement {
  const untagged =
    site === POOLED ? 'Other call sites' : site ? `Site ${site}${site_name ? `, ${site_name}` : ''}` : 'No call site'
  return drawName(formatTags(tags) || untagged, model)
}

/** Smaller differences are the rounding of sums. */
const NOTHING_USD = 1e-9

interface Comparison {
  tone: 'saving' | 'loss' | 'even' | 'unknown'
  /** The size of the difference, without its sign. */
  amount: string
  /** Such as "20% less". */
  relative?: string
}

export function compare(cost: number | null, baseline: number | null): Comparison {
  if (cost === null || baseline === null) return { tone: 'unknown', amount: dollars(null) }
  const size = Math.abs(baseline - cost)
  if (size < NOTHING_USD) return { tone: 'even', amount: dollars(0) }
  const isLoss = cost > baseline
  return {
    tone: isLoss ? 'loss' : 'saving',
    amount: dollars(size),
    relative: baseline > 0 ? `${share(size / baseline)} ${isLoss ? 'more' : 'less'}` : undefined,
  }
}

/** For a table's cell. A loss says so in words. */
export function drawSaving(cost: number | null, baseline: number | null): HTMLElement {
  const { tone, amount } = compare(cost, baseline)
  return h('span', { class: tone }, tone === 'loss' ? `${amount} lost` : amount)
}
