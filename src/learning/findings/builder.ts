/** Adds up a site's losses from one cause, decides whether they are worth a finding, and prices it. */

import type { TelemetryEvent } from '../../core/protocol/event'
import type { Finding, FindingCode, StoredFinding } from '../../core/protocol/insights'
import type { HeldBackRepeats } from '../../core/protocol/optimization'
import { sum } from '../../core/util/numbers'
import { HOUR_MS } from '../../core/util/time'
import type { Pricing } from '../../vendors/billing/event-prices'
import type { Call } from '../optimizer/calls'
import { describeOutline, type Group } from './groups'
import { computeInputCost, measureScale } from './measures'
import { type Day, estimateMonth, findDueTime } from './month'
import { CALLS_FOR_A_RATE, findPresentStretch } from './stretch'
import type { ThoughtHistory } from './thinking'
import { FAULTS, type Occurrence, type Waste } from './waste'
import { describeHeldBackMemo, describeHeldBackRewrite, HANDLED, type Subject, THOUGHT_DROPPED, WORDS } from './wording'

/** A fault is worth a finding from this share of its site's input bill, or from this many dollars a month. */
const WORTH_REPORTING = { share: 0.05, monthlyUsd: 20 }
/**
 * Healthy traffic has some of these: pauses, a vendor's random misses, and writes that turn out not to be needed.
 * They must pass a share of the bill, and clearly exceed the share of calls that chance accounts for.
 */
const BACKGROUND: Partial<Record<FindingCode, { share: number; byChance: number }>> = {
  EXPIRED_IN_PAUSE: { share: 0.1, byChance: 0 },
  VENDOR_NOT_CACHING: { share: 0.1, byChance: 0.15 },
  UNEXPLAINED: { share: 0.1, byChance: 0.15 },
  UNREAD_WRITES: { share: 0.05, byChance: 0.15 },
}
/** How many standard deviations above chance count as clear. */
const CLEAR_OF_CHANCE = 3

export interface BuilderInput {
  provider: string
  model: string
  /** The share of all conversations that the events cover. */
  sampleRate: number
  pricing: Pricing
  /** Each site's latest whole days, where the events are too few to reach that far back. */
  dailyCalls?: ReadonlyMap<string, Day[]> | undefined
}

/** A fault's occurrences since it took its present rate, and all the site's calls in that time. */
interface Stretch {
  occurrences: Occurrence[]
  calls: Call[]
}

function findCommonest(texts: string[]): string {
  const counts = new Map<string, number>()
  for (const text of texts) counts.set(text, (counts.get(text) ?? 0) + 1)
  return [...counts].reduce((best, other) => (other[1] > best[1] ? other : best))[0]
}

function findStretch({ traffic }: Group, all: Occurrence[]): Stretch {
  const faulty = new Set(all.map(({ call }) => call))
  const calls = traffic.slice(findPresentStretch(traffic.map((call) => Number(faulty.has(call)))))
  const present = new Set(calls)
  return { calls, occurrences: all.filter(({ call }) => present.has(call)) }
}

/** What has happened only once is an edit or an accident, and has no rate. */
function recurs({ occurrences, calls }: Stretch, byChance = 0): boolean {
  const expected = byChance * Math.max(calls.length, CALLS_FOR_A_RATE)
  return occurrences.length > Math.max(1, expected + CLEAR_OF_CHANCE * Math.sqrt(expected * (1 - byChance)))
}

export class FindingBuilder {
  private readonly lostByCall = new Map<Call, Waste[]>()

  constructor(
    private readonly input: BuilderInput & { tokenScale: number },
    private readonly thoughts: ThoughtHistory,
  ) {}

  noteLoss(call: Call, waste: Waste): void {
    this.lostByCall.set(call, [...(this.lostByCall.get(call) ?? []), waste])
  }

  describeSite(group: Group, calls: number) {
    const { provider, model, sampleRate, tokenScale } = this.input
    const name = !group.isTagged && { site_name: describeOutline(group, tokenScale) }
    const tags = group.last.event.tags ?? {}
    return { provider, model, site: group.site, ...name, tags, calls: Math.round(calls / sampleRate) }
  }

  /** Gives a finding where one cause is still at work and worth reporting. What the user must fix comes first. */
  report(group: Group, all: Occurrence[], isKnownWorthwhile = false): StoredFinding | undefined {
    const [own, handled] = [
      all.filter((each) => !each.isHandled && each.cost > 0),
      all.filter((each) => each.isHandled),
    ]
    for (const occurrences of [own, handled]) {
      if (occurrences.length === 0) continue
      const stretch = findStretch(group, occurrences)
      const background = BACKGROUND[(occurrences[0] as Occurrence).code]
      const finding = recurs(stretch, background?.byChance) ? this.build(group, stretch) : undefined
      if (!finding) continue
      const isFree = occurrences.every(({ cost }) => cost === 0)
      const isDear = isKnownWorthwhile || (!background && getLeastMonthly(finding) >= WORTH_REPORTING.monthlyUsd)
      if (isFree || isDear || this.measureShare(stretch) >= (background ?? WORTH_REPORTING).share) return finding
    }
    return undefined
  }

  /** Builds the finding, however few or cheap the occurrences are. There must be at least one. */
  build(group: Group, stretch: Stretch): StoredFinding | undefined {
    const { occurrences } = stretch
    const { code, isHandled, call: latest } = occurrences.at(-1) as Occurrence
    if (code === 'MEMO_HELD_BACK' || code === 'THOUGHT_DROPPED') return undefined
    const place = findCommonest(occurrences.map(({ place }) => place))
    const subject = this.describeSubject(group, occurrences, place)
    const isCut = occurrences.some((each) => each.place === place && each.uncut !== undefined)
    const rewrite = isCut ? 'cut' : place === 'tools' ? 'tools' : 'system'
    const words =
      code === 'REWRITE_HELD_BACK'
        ? describeHeldBackRewrite(rewrite, this.thoughts.explainHold(group, latest, this.input.sampleRate), subject)
        : ((isHandled && HANDLED[code]) || WORDS[code])(subject)
    const where = { ...this.describeSite(group, occurrences.length), place }
    const price = this.price(group, stretch, this.addDollars(occurrences))
    return { code, severity: isHandled ? 'info' : 'warning', ...where, ...words, ...price }
  }

  /** Sampling keeps every such call, so the count is not scaled. What the lost reasoning cost can't be known. */
  reportDroppedThought(group: Group | undefined, event: TelemetryEvent, calls: number): Finding {
    const { provider, model } = this.input
    const where = group ? this.describeSite(group, calls) : { provider, model, site: event.trace?.site ?? '' }
    const price = { observed_usd: null, observed_hours: 1, monthly_usd: null, last_seen: event.timestamp }
    const what = { tags: event.tags ?? {}, calls, place: 'earlier turns', ...THOUGHT_DROPPED }
    return { code: 'THOUGHT_DROPPED', severity: 'warning', ...where, ...what, ...price }
  }

  /** A memoized answer saves the output too, so a repeat's whole cost is lost. */
  reportHeldBackMemo(group: Group, { reason, calls, savings_usd }: HeldBackRepeats): StoredFinding | undefined {
    const place = 'the whole request'
    const fingerprints = new Set<string | null>()
    const repeats = group.calls.flatMap((call): Occurrence[] => {
      const { fingerprint, memo } = call.event
      const isRepeat = fingerprint && fingerprints.has(fingerprint) && !memo?.active
      fingerprints.add(fingerprint)
      return isRepeat ? [{ call, code: 'MEMO_HELD_BACK', place, cost: 0 }] : []
    })
    const stretch = findStretch(group, repeats)
    const present = stretch.occurrences.length / repeats.length
    if (!recurs(stretch) || calls * present < Math.max(2, WORTH_REPORTING.share * stretch.calls.length))
      return undefined
    const words = describeHeldBackMemo(reason, this.describeSubject(group, stretch.occurrences, place))
    const price = this.price(group, stretch, savings_usd === null ? null : savings_usd * present)
    const where = { ...this.describeSite(group, calls * present), place }
    return { code: 'MEMO_HELD_BACK', severity: 'warning', ...where, ...words, ...price }
  }

  private describeSubject({ site, last, isTagged }: Group, occurrences: Occurrence[], place: string): Subject {
    const isPool = !isTagged && site === last.trace.shape
    const setting = findCommonest(occurrences.map(({ setting = '' }) => setting))
    return { rules: last.trace.rules, site: isPool ? undefined : site, tags: last.event.tags ?? {}, place, setting }
  }

  /** The share of what the calls would cost without their faults in the prompt, so that a large fault hides no other. */
  private measureShare({ occurrences, calls }: Stretch): number {
    const isOtherFault = ({ code }: Waste) => code !== occurrences[0]?.code && FAULTS.has(code)
    const countOther = (call: Call) => sum(this.lostByCall.get(call)?.filter(isOtherFault) ?? [], ({ cost }) => cost)
    const billed = sum(calls, (call) => computeInputCost(call, this.input.tokenScale) - countOther(call))
    return sum(occurrences, ({ cost }) => cost) / billed
  }

  /** Null where no call that lost anything has a known price. */
  private addDollars(occurrences: Occurrence[]): number | null {
    const { pricing, tokenScale } = this.input
    const amounts = occurrences.flatMap(({ call, cost }) => {
      const price = cost > 0 ? pricing.priceInputToken(call.event) : 0
      return price === undefined ? [] : cost * measureScale(call, tokenScale) * price
    })
    return amounts.length > 0 ? sum(amounts, Number) : null
  }

  /** A month's cost is the present loss per call, times the calls that the site makes in a month. */
  private price(group: Group, { occurrences, calls }: Stretch, usd: number | null) {
    const { sampleRate, dailyCalls } = this.input
    const times = group.traffic.map(({ at }) => at)
    const isShort = usd === null || calls.length < Math.min(CALLS_FOR_A_RATE, times.length)
    const { likely, range } = isShort ? {} : estimateMonth(times, sampleRate, dailyCalls?.get(group.site) ?? [])
    const toDollars = (monthlyCalls: number) => ((usd ?? 0) / calls.length) * monthlyCalls
    return {
      observed_usd: usd === null ? null : usd / sampleRate,
      observed_hours: Math.max(1, ((calls.at(-1)?.at ?? 0) - (calls[0]?.at ?? 0)) / HOUR_MS),
      monthly_usd: usd === 0 ? 0 : likely === undefined ? null : toDollars(likely),
      ...(range && usd !== 0 && { monthly_range_usd: range.map(toDollars) as [number, number] }),
      last_seen: (occurrences.at(-1) as Occurrence).call.event.timestamp,
      due_by: findDueTime(occurrences.map(({ call }) => call.at)),
    }
  }
}

/** The least that a finding is expected to cost in a month. Where the sample is short, that is what it has cost so far. */
export const getLeastMonthly = ({ monthly_usd, monthly_range_usd, observed_usd }: Finding) =>
  monthly_usd ?? monthly_range_usd?.[0] ?? observed_usd ?? 0
