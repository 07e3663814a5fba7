import { h } from '../dom'
import { dollars, share } from '../format'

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
