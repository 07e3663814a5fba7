import { type Call, each, type Pricing, type Steps } from '../optimizer/calls'
import { SpanFlag, type TelemetryEvent } from '../protocol/event'
import type { CallSite, Finding, FindingCode, Insights } from '../protocol/insights'
import type { CacheManifest } from '../protocol/manifest'
import type { HeldBackRepeats } from '../protocol/optimization'
import { findCutsInForce, sentBeforeReordering } from './already-fixed'
import { compareMarkers, deductSaving, priceKeptMarkers } from './caller-markers'
import { type Occurrence, unreadWrite, type Waste, wastesOf } from './causes'
import { type Group, groupsOf } from './groups'
import { inputCostOf, sum } from './landmarks'
import { Past } from './past'
import { segmentsOf } from './picture'
import { ThoughtHistory } from './thinking'
import { HANDLED, heldBackMemo, heldBackRewrite, THOUGHT_DROPPED, WORDS } from './wording'

const HOUR_MS = 3_600_000
const HOURS_A_MONTH = 30 * 24
const MAX_FINDINGS = 50
const MAX_SITES = 24
/** A few calls make a pattern in a short log, and are chance in a long one. */
const CALLS_TO_REPORT = { least: 3, share: 0.025, most: 10 }
/** Something is over once it has been absent for this long, and from the newer half of its site's calls. */
const OVER_MS = HOUR_MS / 4

/** The share of a site's input bill below which a cause is noise. All traffic has some pauses and some last turns. */
const LEAST_SHARE: Partial<Record<FindingCode, number>> = {
  EXPIRED_IN_PAUSE: 0.2,
  VENDOR_NOT_CACHING: 0.2,
  UNREAD_WRITES: 0.1,
}
const USUAL_LEAST_SHARE = 0.05
/** These leave a call's writes unread, and their price includes that. */
const SPOIL_WRITES = new Set<FindingCode>([
  'CHANGING_PREFIX',
  'ORDER_HELD_BACK',
  'REWRITE_HELD_BACK',
  'SHUFFLED_TOOLS',
  'TRIMMED_HISTORY',
])

interface Evidence {
  provider: string
  model: string
  events: TelemetryEvent[]
  current: CacheManifest | undefined
  calls: Call[]
  repeats: HeldBackRepeats[]
  tokenScale: number
  /** The share of conversations that the calls are. */
  sampleRate: number
  pricing: Pricing
  now: number
}

function commonestPlace(occurrences: Occurrence[]): string {
  const counts = new Map<string, number>()
  for (const { place } of occurrences) counts.set(place, (counts.get(place) ?? 0) + 1)
  return [...counts].reduce((best, other) => (other[1] > best[1] ? other : best))[0]
}

function isCurrent({ calls, last }: Group, occurrences: Occurrence[], leastCalls: number): boolean {
  const latest = occurrences.at(-1)?.call.at ?? -Infinity
  return (
    occurrences.length >= leastCalls && latest >= Math.min(last.at - OVER_MS, (calls[calls.length >> 1] as Call).at)
  )
}

class Ledger {
  private readonly hours: number
  private readonly leastCalls: number

  constructor(
    private readonly evidence: Evidence,
    private readonly thoughts: ThoughtHistory,
  ) {
    const { calls } = evidence
    this.leastCalls = Math.min(
      Math.max(CALLS_TO_REPORT.least, CALLS_TO_REPORT.share * calls.length),
      CALLS_TO_REPORT.most,
    )
    this.hours = Math.max(1, ((calls.at(-1)?.at ?? 0) - (calls[0]?.at ?? 0)) / HOUR_MS)
  }

  at(site: string, tags: Record<string, string> | undefined, calls: number) {
    const { provider, model, sampleRate } = this.evidence
    return { provider, model, site, tags: tags ?? {}, calls: Math.round(calls / sampleRate) }
  }

  figures(sampledUsd: number | null) {
    const observed_usd = sampledUsd === null ? null : sampledUsd / this.evidence.sampleRate
    const monthly_usd = observed_usd === null ? null : (observed_usd * HOURS_A_MONTH) / this.hours
    return { observed_usd, observed_hours: this.hours, monthly_usd }
  }

  finding(group: Group, occurrences: Occurrence[], billed: number): Finding | undefined {
    const { tokenScale, pricing } = this.evidence
    const { code } = occurrences[0] as Occurrence
    const costly = occurrences.filter(({ cost }) => cost > 0)
    const isCostly =
      isCurrent(group, costly, this.leastCalls) &&
      sum(costly, ({ cost }) => cost) >= (LEAST_SHARE[code] ?? USUAL_LEAST_SHARE) * billed
    const handled = occurrences.filter(({ isHandled }) => isHandled)
    const handledWords = !isCostly && isCurrent(group, handled, this.leastCalls) ? HANDLED[code] : undefined
    if (code === 'MEMO_HELD_BACK' || code === 'THOUGHT_DROPPED' || !(isCostly || handledWords)) return undefined
    const counted = isCostly ? costly : handled
    const latest = (counted.at(-1) as Occurrence).call
    const place = commonestPlace(counted)
    const isCut = counted.some((each) => each.place === place && each.uncut !== undefined)
    const words =
      code === 'REWRITE_HELD_BACK'
        ? heldBackRewrite(isCut ? 'cut' : place === 'tools' ? 'tools' : 'system', this.thoughts.explainHold(latest))
        : WORDS[code](group.last.trace.rules)
    const price = pricing.inputPriceOf(latest.event)
    const usd = !isCostly ? 0 : price === undefined ? null : sum(costly, ({ cost }) => cost) * tokenScale * price
    return {
      code,
      severity: isCostly ? 'warning' : 'info',
      ...this.at(group.site, group.last.event.tags, counted.length),
      place,
      ...(handledWords ?? words),
      ...this.figures(usd),
    }
  }

  /** Sampling keeps every such call, so the count is not scaled. What the lost reasoning cost can't be known. */
  dropped(site: string, { tags }: TelemetryEvent, calls: number): Finding {
    const where = { ...this.at(site, tags, calls), calls, place: 'earlier turns' }
    return { code: 'THOUGHT_DROPPED', severity: 'warning', ...where, ...THOUGHT_DROPPED, ...this.figures(null) }
  }

  heldBack({ site, tags, reason, calls, savings_usd }: HeldBackRepeats, siteCalls: number): Finding | undefined {
    if (calls < Math.max(this.leastCalls, USUAL_LEAST_SHARE * siteCalls)) return undefined
    return {
      code: 'MEMO_HELD_BACK',
      severity: 'warning',
      ...this.at(site, tags, calls),
      place: 'the whole request',
      ...heldBackMemo(reason),
      ...this.figures(savings_usd),
    }
  }
}

const isHarm = ({ code }: Finding) => Number(code === 'THOUGHT_DROPPED')

/** Harm to a conversation has no price, and goes ahead of any cost so that no list leaves it off. */
export const costliestFirst = (a: Finding, b: Finding) =>
  isHarm(b) - isHarm(a) || (b.monthly_usd ?? 0) - (a.monthly_usd ?? 0) || b.calls - a.calls

/** What is still wasted and why, and a picture of each call site. It reads the spans as they were sent. */
export function* analyzeTraffic(evidence: Evidence): Steps<Insights> {
  const { calls, tokenScale, now } = evidence
  const groupOf = yield* groupsOf(calls)
  const groups = [...new Set(groupOf.values())].sort((a, b) => b.calls.length - a.calls.length)
  const pictured = new Set(groups.slice(0, MAX_SITES).map(({ last }) => last))
  const thoughts = new ThoughtHistory(evidence.current?.policy?.thoughts, now)
  yield* thoughts.read(evidence.events)
  const ledger = new Ledger(evidence, thoughts)
  const occurrences = new Map<Group, Map<FindingCode, Occurrence[]>>()
  const spoiled = new Set<Call>()
  const mended = yield* sentBeforeReordering(calls)
  const cutsInForce = yield* findCutsInForce(calls)
  const note = (call: Call, waste: Waste | undefined) => {
    if (!waste || mended.has(call)) return
    if (waste.cost > 0 && SPOIL_WRITES.has(waste.code)) spoiled.add(call)
    if (waste.uncut !== undefined && cutsInForce.has(waste.uncut)) return
    const group = groupOf.get(call) as Group
    const byCode = occurrences.get(group) ?? new Map<FindingCode, Occurrence[]>()
    const own = byCode.get(waste.code) ?? []
    own.push({ ...waste, call })
    occurrences.set(group, byCode.set(waste.code, own))
  }

  const past = new Past()
  const sites: CallSite[] = []
  yield* each(calls, (call) => {
    const group = groupOf.get(call) as Group
    const given = { call, group, past, tokenScale }
    for (const waste of wastesOf(given)) note(call, waste)
    if (pictured.has(call)) {
      const { tags, timestamp } = call.event
      sites.push({
        ...ledger.at(group.site, tags, group.calls.length),
        last_call_at: timestamp,
        segments: segmentsOf(given),
      })
    }
    past.add(call)
  })
  yield* each(calls, (call) => {
    // What a call wrote in vain before its text began to be cut is over.
    const isCutSince = call.spans.some(
      ({ prefix, flags, tokens }) =>
        cutsInForce.has(prefix) && !(flags & SpanFlag.cut) && tokens * tokenScale >= call.trace.rules.minTokens,
    )
    if (!spoiled.has(call) && !isCutSince) note(call, unreadWrite(call, past, tokenScale, now))
  })

  const findings: (Finding | undefined)[] = []
  const comparison = yield* compareMarkers(calls, tokenScale, now)
  yield* each(groups, (group) => {
    const byCode = occurrences.get(group) ?? new Map<FindingCode, Occurrence[]>()
    const billed = sum(group.calls, (call) => inputCostOf(call, tokenScale))
    const kept = comparison ? priceKeptMarkers(group.calls, comparison, tokenScale) : []
    const keptFinding = kept.length > 0 ? ledger.finding(group, kept, billed) : undefined
    if (keptFinding)
      deductSaving(
        byCode,
        sum(kept, ({ cost }) => cost),
      )
    findings.push(keptFinding)
    for (const own of byCode.values()) findings.push(ledger.finding(group, own, billed))
  })
  for (const { event, count } of thoughts.listDrops()) {
    const call = calls.findLast((call) => call.event === event)
    findings.push(ledger.dropped((call && groupOf.get(call)?.site) ?? event.trace?.site ?? '', event, count))
  }
  for (const repeats of evidence.repeats) {
    findings.push(ledger.heldBack(repeats, groups.find(({ site }) => site === repeats.site)?.calls.length ?? 0))
  }
  return {
    findings: findings
      .filter((finding) => finding !== undefined)
      .sort(costliestFirst)
      .slice(0, MAX_FINDINGS),
    sites: sites.sort((a, b) => b.calls - a.calls),
  }
}
