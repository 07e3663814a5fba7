/**
 * Findings tell the user what is still wasted, where, and what it costs. They change no request.
 * Calls are grouped by site (groups.ts) and read in order. Each is compared with what was sent before it (sent-log.ts)
 * to find why it paid too much (causes.ts). A cause that is frequent, costly and still present becomes a finding, in
 * the words of wording.ts.
 */

import { SpanFlag, type TelemetryEvent } from '../../core/protocol/event'
import type { CallSite, Finding, FindingCode, Insights } from '../../core/protocol/insights'
import type { CacheManifest } from '../../core/protocol/manifest'
import type { HeldBackRepeats } from '../../core/protocol/optimization'
import { sum } from '../../core/util/numbers'
import { HOUR_MS } from '../../core/util/time'
import type { Pricing } from '../../vendors/billing/event-prices'
import type { CallWindow } from '../optimizer'
import { type Call, each, type Steps } from '../optimizer/calls'
import { findCallsBeforeReordering, findCutsInForce } from './already-fixed'
import { findUnreadWrite, findWaste, type Occurrence, type Waste } from './causes'
import { type Group, groupBySite } from './groups'
import { computeInputCost } from './measures'
import { reportOptIns } from './opt-ins'
import { listSegments } from './segments'
import { SentLog } from './sent-log'
import { ThoughtHistory } from './thinking'
import { WhatIf } from './what-if'
import { describeHeldBackMemo, describeHeldBackRewrite, HANDLED, THOUGHT_DROPPED, WORDS } from './wording'

const HOURS_A_MONTH = 30 * 24
/** Each run's result is stored and shown whole, so it keeps only the costliest findings and the busiest sites. */
const MAX_FINDINGS = 50
const MAX_SITES = 24
/** A few calls are a pattern in a short log but chance in a long one, so the number needed grows with the log. */
const CALLS_TO_REPORT = { least: 3, share: 0.025, most: 10 }
/** A cause counts as fixed once it has been absent for this long, and from the newer half of its site's calls. */
const FIXED_AFTER_MS = HOUR_MS / 4

/** The share of a site's input bill below which a cause is noise. All traffic has some pauses and some last turns. */
const LEAST_SHARE: Partial<Record<FindingCode, number>> = {
  EXPIRED_IN_PAUSE: 0.2,
  VENDOR_NOT_CACHING: 0.2,
  UNREAD_WRITES: 0.1,
}
const DEFAULT_LEAST_SHARE = 0.05
/** The price of these causes includes the call's unread writes, so those are not reported a second time. */
const INCLUDES_UNREAD_WRITES = new Set<FindingCode>([
  'CHANGING_PREFIX',
  'COLD_BURST',
  'ORDER_HELD_BACK',
  'REWRITE_HELD_BACK',
  'SHUFFLED_TOOLS',
  'STAGGER_OFF',
  'TRIMMED_HISTORY',
])

export interface RunInput {
  provider: string
  model: string
  /** Oldest first. */
  events: TelemetryEvent[]
  current: CacheManifest | undefined
  /** The share of all conversations that the events cover. */
  sampleRate: number
  pricing: Pricing
  now: number
}

type Evidence = RunInput & CallWindow & { repeats: HeldBackRepeats[] }

const addCosts = (occurrences: Occurrence[]) => sum(occurrences, ({ cost }) => cost)

function findCommonestPlace(occurrences: Occurrence[]): string {
  const counts = new Map<string, number>()
  for (const { place } of occurrences) counts.set(place, (counts.get(place) ?? 0) + 1)
  return [...counts].reduce((best, other) => (other[1] > best[1] ? other : best))[0]
}

function isCurrent({ calls, last }: Group, occurrences: Occurrence[], leastCalls: number): boolean {
  const latest = occurrences.at(-1)?.call.at ?? -Infinity
  return (
    occurrences.length >= leastCalls &&
    latest >= Math.min(last.at - FIXED_AFTER_MS, (calls[calls.length >> 1] as Call).at)
  )
}

/** Builds findings, scaling counts and dollars from the sampled window up to all traffic and to a month. */
class FindingBuilder {
  private readonly hours: number
  private readonly leastCalls: number

  constructor(
    private readonly evidence: Evidence,
    private readonly thoughts: ThoughtHistory,
  ) {
    const { calls } = evidence
    const { least, share, most } = CALLS_TO_REPORT
    this.leastCalls = Math.min(Math.max(least, share * calls.length), most)
    this.hours = Math.max(1, ((calls.at(-1)?.at ?? 0) - (calls[0]?.at ?? 0)) / HOUR_MS)
  }

  describeSite(site: string, tags: Record<string, string> | undefined, calls: number) {
    const { provider, model, sampleRate } = this.evidence
    return { provider, model, site, tags: tags ?? {}, calls: Math.round(calls / sampleRate) }
  }

  scaleCost(sampledUsd: number | null) {
    const observed_usd = sampledUsd === null ? null : sampledUsd / this.evidence.sampleRate
    const monthly_usd = observed_usd === null ? null : (observed_usd * HOURS_A_MONTH) / this.hours
    return { observed_usd, observed_hours: this.hours, monthly_usd }
  }

  buildWaste(group: Group, occurrences: Occurrence[], billed: number): Finding | undefined {
    const { tokenScale, pricing, sampleRate } = this.evidence
    const code = occurrences[0]?.code
    if (!code) return undefined
    const costly = occurrences.filter(({ cost }) => cost > 0)
    const isCostly =
      isCurrent(group, costly, this.leastCalls) &&
      addCosts(costly) >= (LEAST_SHARE[code] ?? DEFAULT_LEAST_SHARE) * billed
    const handled = occurrences.filter(({ isHandled }) => isHandled)
    const handledWords = !isCostly && isCurrent(group, handled, this.leastCalls) ? HANDLED[code] : undefined
    if (code === 'MEMO_HELD_BACK' || code === 'THOUGHT_DROPPED' || !(isCostly || handledWords)) return undefined
    const counted = isCostly ? costly : handled
    const latest = (counted.at(-1) as Occurrence).call
    const place = findCommonestPlace(counted)
    const isCut = counted.some((each) => each.place === place && each.uncut !== undefined)
    const words =
      code === 'REWRITE_HELD_BACK'
        ? describeHeldBackRewrite(
            isCut ? 'cut' : place === 'tools' ? 'tools' : 'system',
            this.thoughts.explainHold(group, latest, sampleRate),
          )
        : WORDS[code](group.last.trace.rules)
    const price = pricing.priceInputToken(latest.event)
    const usd = !isCostly ? 0 : price === undefined ? null : addCosts(costly) * tokenScale * price
    return {
      code,
      severity: isCostly ? 'warning' : 'info',
      ...this.describeSite(group.site, group.last.event.tags, counted.length),
      place,
      ...(handledWords ?? words),
      ...this.scaleCost(usd),
    }
  }

  /** Sampling keeps every such call, so the count is not scaled. What the lost reasoning cost can't be known. */
  buildDroppedThought(site: string, { tags }: TelemetryEvent, calls: number): Finding {
    const where = { ...this.describeSite(site, tags, calls), calls, place: 'earlier turns' }
    return { code: 'THOUGHT_DROPPED', severity: 'warning', ...where, ...THOUGHT_DROPPED, ...this.scaleCost(null) }
  }

  buildHeldBackMemo(
    { site, tags, reason, calls, savings_usd }: HeldBackRepeats,
    siteCalls: number,
  ): Finding | undefined {
    if (calls < Math.max(this.leastCalls, DEFAULT_LEAST_SHARE * siteCalls)) return undefined
    return {
      code: 'MEMO_HELD_BACK',
      severity: 'warning',
      ...this.describeSite(site, tags, calls),
      place: 'the whole request',
      ...describeHeldBackMemo(reason),
      ...this.scaleCost(savings_usd),
    }
  }
}

const isHarm = ({ code }: Finding) => Number(code === 'THOUGHT_DROPPED')

/** A dropped thought has no price, but it harms a conversation. It sorts first, so that no shortened list omits it. */
export const costliestFirst = (a: Finding, b: Finding) =>
  isHarm(b) - isHarm(a) || (b.monthly_usd ?? 0) - (a.monthly_usd ?? 0) || b.calls - a.calls

/** Lists the findings, and describes each call site's latest prompt. It needs the spans as they were sent. */
export function* analyzeTraffic(evidence: Evidence): Steps<Insights> {
  const { calls, tokenScale, now } = evidence
  const groupByCall = yield* groupBySite(calls)
  const groups = [...new Set(groupByCall.values())].sort((a, b) => b.calls.length - a.calls.length)
  const latestCalls = new Set(groups.slice(0, MAX_SITES).map(({ last }) => last))
  const thoughts = new ThoughtHistory(evidence.current?.policy?.thoughts, now)
  yield* thoughts.read(evidence.events, calls)
  const builder = new FindingBuilder(evidence, thoughts)
  const occurrences = new Map<Group, Map<FindingCode, Occurrence[]>>()
  const explained = new Set<Call>()
  const superseded = yield* findCallsBeforeReordering(calls)
  const cutsInForce = yield* findCutsInForce(calls)
  const note = (call: Call, waste: Waste | undefined) => {
    if (!waste || superseded.has(call)) return
    if (waste.cost > 0 && INCLUDES_UNREAD_WRITES.has(waste.code)) explained.add(call)
    if (waste.uncut !== undefined && cutsInForce.has(waste.uncut)) return
    const group = groupByCall.get(call) as Group
    if (waste.code === 'STAGGER_OFF' && group.last.trace.stagger) return
    const byCode = occurrences.get(group) ?? new Map<FindingCode, Occurrence[]>()
    const own = byCode.get(waste.code) ?? []
    own.push({ call, ...waste })
    occurrences.set(group, byCode.set(waste.code, own))
  }

  const sent = new SentLog()
  const sites: CallSite[] = []
  yield* each(calls, (call) => {
    const group = groupByCall.get(call) as Group
    const given = { call, group, sent, tokenScale }
    for (const waste of findWaste(given)) note(call, waste)
    if (latestCalls.has(call)) {
      const { tags, timestamp } = call.event
      sites.push({
        ...builder.describeSite(group.site, tags, group.calls.length),
        last_call_at: timestamp,
        segments: listSegments(given),
      })
    }
    sent.add(call)
  })
  yield* each(calls, (call) => {
    // If this call's text would be cut today, its unread write is already fixed.
    const isCutSince = call.spans.some(
      ({ prefix, flags, tokens }) =>
        cutsInForce.has(prefix) && !(flags & SpanFlag.cut) && tokens * tokenScale >= call.trace.rules.minTokens,
    )
    if (!explained.has(call) && !isCutSince) note(call, findUnreadWrite(call, sent, tokenScale, now))
  })

  const findings: (Finding | undefined)[] = []
  const whatIf = new WhatIf(calls, tokenScale, now)
  for (const group of groups) {
    const causes = occurrences.get(group) ?? new Map<FindingCode, Occurrence[]>()
    const billed = sum(group.calls, (call) => computeInputCost(call, tokenScale))
    const buildFinding = (own: Occurrence[]) => builder.buildWaste(group, own, billed)
    findings.push(...(yield* reportOptIns({ group, causes, whatIf, tokenScale, buildFinding })))
    findings.push(...Array.from(causes.values(), buildFinding))
    yield
  }
  for (const { event, count } of thoughts.listDrops()) {
    const call = calls.findLast((call) => call.event === event)
    findings.push(
      builder.buildDroppedThought((call && groupByCall.get(call)?.site) ?? event.trace?.site ?? '', event, count),
    )
  }
  for (const repeats of evidence.repeats) {
    findings.push(
      builder.buildHeldBackMemo(repeats, groups.find(({ site }) => site === repeats.site)?.calls.length ?? 0),
    )
  }
  return {
    findings: findings
      .filter((finding) => finding !== undefined)
      .sort(costliestFirst)
      .slice(0, MAX_FINDINGS),
    sites: sites.sort((a, b) => b.calls - a.calls),
  }
}
