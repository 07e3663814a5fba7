import { type Adjustments, getWritePremiums } from '../planner/classes'
import { decideMarkers } from '../planner/decide'
import { looksBackTo } from '../planner/markers'
import { getMarkedTtl } from '../planner/memory'
import { applyUse, type CacheState, type CacheUse, toTtlsMs } from '../prompt/cache-state'
import type { Span, Ttl } from '../prompt/types'
import { SpanFlag } from '../protocol/event'
import { each, type Steps } from './calls'
import { benefitsUnder, type NumberedClass } from './class-table'
import { fade, firstTokenMs, type Traffic, type Visit } from './visits'

interface Step extends CacheState {
  tokens: number
  /** The premium that has been paid, and has not had its chance to pay off yet. */
  shortStake: number
  /** A read renews the long TTL for free, so the entry is then worth its whole premium again. */
  longStake: number
  lastUse: number
}

/** Adjustments to plan by, or `usual` for the usual rule. */
type Policy = Adjustments | 'usual'

interface ReplayedCall {
  visit: Visit
  /** In estimated tokens at the input price. */
  cost: number
  uncached: number
}

/** The markers of one call, the caller's included. The planner is told only what the calling process could have known. */
function marksOf(visit: Visit, steps: Step[], alive: number, benefitOf: ReturnType<typeof benefitsUnder> | undefined) {
  const { call, traits, stops, classes, stopAt } = visit
  for (const [index, stop] of stops.entries()) {
    const at = stopAt[index] as number
    const step = steps[at] as Step
    const isKnown = at < alive && stop.idle >= 0
    stop.held = isKnown ? step.ttl : undefined
    stop.entry = !isKnown || step.entryUntil < call.at ? 'none' : step.readyAt > call.at ? 'pending' : 'live'
  }
  const added = decideMarkers(stops, traits, {
    budget: call.trace.free_markers,
    longAllowed: traits.rules.long !== undefined,
    benefitAt: benefitOf && ((index) => benefitOf(classes[index] as NumberedClass)),
  })
  const marks: { span: Span; at: number; ttl: Ttl }[] = []
  for (const [index, span] of stops.entries()) {
    const own = added.find((marker) => marker.span === span)
    if (!own && !(span.flags & SpanFlag.callerMarked)) continue
    marks.push({ span, at: stopAt[index] as number, ttl: own?.ttl ?? getMarkedTtl(span) })
  }
  return marks
}

function findHit({ call, traits, stops, stopAt }: Visit, steps: Step[], alive: number, marked: Span[]): number {
  // OpenAI's implicit mode, which writes the tail, also looks up earlier messages.
  const findsAll = traits.rules.caching === 'breakpoints' && marked.at(-1) === stops.at(-1)
  const index = stops.findLastIndex((stop, index) => {
    const at = stopAt[index] as number
    const step = steps[at] as Step
    if (at >= alive || step.entryUntil < call.at || step.readyAt > call.at) return false
    return findsAll || marked.some((from) => looksBackTo(from, stop, traits.rules))
  })
  return stopAt[index] ?? -1
}

/** What one call saves, or loses if negative, against no caching. */
function settle(steps: Step[], use: CacheUse, { traits: { rules } }: Visit, weight: number): number {
  const premium = getWritePremiums(rules)
  let [saved, at] = [0, 0]
  for (; at <= use.hit; at++) {
    const step = steps[at] as Step
    saved += step.tokens * (1 - rules.readPrice)
    step.shortStake = 0
    step.lastUse = use.now
  }
  for (const mark of use.marks) {
    const longPremium = mark.ttl === 'long' ? premium.long : 0
    for (; at <= mark.at; at++) {
      const step = steps[at] as Step
      saved -= step.tokens * (premium.short + longPremium)
      step.shortStake = weight * step.tokens * premium.short
      step.longStake = weight * step.tokens * longPremium
      step.lastUse = use.now
    }
  }
  applyUse(steps, use)
  return saved
}

/**
 * The input cost of the traffic under a policy, as a share of its cost with no caching. Recent calls weigh most. A write
 * that may still be read is charged only for the part of its life that has passed.
 */
export function* replay(
  { visits, tokens }: Traffic,
  policy: Policy,
  now: number,
  onCall?: (replayed: ReplayedCall) => void,
): Steps<number> {
  const all: Step[] = []
  yield* each(tokens, (own) => {
    // biome-ignore format: one record, one line of thought
    all.push({ tokens: own, ttl: 'short', until: 0, entryUntil: 0, readyAt: 0, shortStake: 0, longStake: 0, lastUse: 0 })
  })
  const steps: Step[] = []
  const benefitOf = policy === 'usual' ? undefined : benefitsUnder(policy)
  let [cost, uncached] = [0, 0]
  let ttlMs = { short: 1, long: 1 }

  yield* each(visits, (visit, index) => {
    const { at, spans, trace } = visit.call
    ttlMs = toTtlsMs(trace.rules)
    steps.length = visit.path.length
    for (let step = 0; step < steps.length; step++) steps[step] = all[visit.path[step] as number] as Step
    const firstDead = steps.findIndex((step) => step.until < at)
    const alive = firstDead < 0 ? steps.length : firstDead
    const marks = marksOf(visit, steps, alive, benefitOf)
    const hit = findHit(
      visit,
      steps,
      alive,
      marks.map(({ span }) => span),
    )
    const weight = fade(visits.length - 1 - index, Math.max(0, now - at), ttlMs.long)
    const total = spans.at(-1)?.tokens ?? 0
    const saved = settle(steps, { now: at, readyAt: at + firstTokenMs(visit.call), ttlMs, hit, marks }, visit, weight)
    onCall?.({ visit, cost: total - saved, uncached: total })
    cost += weight * (total - saved)
    uncached += weight * total
  })

  // A pause that is still open has shown little, and must not overturn a policy before its returns can come in.
  for (const { shortStake, longStake, lastUse } of all) {
    const idle = Math.max(0, now - lastUse)
    const pause = Math.max(0, idle - ttlMs.short) / (ttlMs.long - ttlMs.short || 1)
    cost -= shortStake * Math.max(0, 1 - idle / ttlMs.short) + longStake * Math.max(0, 1 - pause)
  }
  return uncached > 0 ? cost / uncached : 1
}
