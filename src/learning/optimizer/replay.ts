import { SpanFlag } from '../../core/protocol/event'
import { HEAD_FLAGS } from '../../vendors/prompt/spans'
import type { Span, Ttl } from '../../vendors/prompt/types'
import { getEntryStatus, PrefixState } from '../cache/model'
import { applyUse, type CacheUse, toTtlsMs } from '../cache/state'
import { type Adjustments, getWritePremiums } from '../planner/classes'
import { decideMarkers, looksBackTo } from '../planner/markers'
import { getMarkedTtl } from '../planner/memory'
import { chooseStake } from '../planner/pings'
import { type Call, each, getReadyAt, type Steps } from './calls'
import { cacheBenefits, type GetBenefit, type NumberedClass } from './class-table'
import { simulateSeries } from './pauses'
import { type CallPath, type Traffic, weighByAge } from './traffic'

/** One node of the tree of prefixes, as the replay's cache holds it. */
class Step extends PrefixState {
  /** The short premium that was paid for a write which has not been read yet. */
  openShortPremium = 0
  /** The long premium that was paid, and may yet be repaid by a read after a pause. */
  openLongPremium = 0
  isHead = false

  constructor(readonly tokens: number) {
    super()
  }
}

/** Adjustments to plan by, or `usual` for the usual rule. */
type Policy = Adjustments | 'usual'

interface ReplayedCall {
  call: Call
  /** In estimated tokens at the input price. */
  cost: number
}

function getStatus(step: Step, { at, trace }: Call): Span['entry'] {
  const status = getEntryStatus(step, at)
  // A call with `stagger` would have waited until the write could be read.
  return status === 'pending' && trace.stagger ? 'live' : status
}

/** Gives a call's markers, the caller's included. The planner is told only what the calling process could know. */
function planMarkers(path: CallPath, steps: Step[], alive: number, getBenefit: GetBenefit | undefined) {
  const { call, traits, candidates, classes, candidateSteps } = path
  for (let index = 0; index < candidates.length; index++) {
    const candidate = candidates[index] as Span
    const at = candidateSteps[index] as number
    const step = steps[at] as Step
    const isKnown = at < alive && candidate.idle >= 0
    candidate.held = isKnown ? step.ttl : undefined
    candidate.entry = isKnown ? getStatus(step, call) : 'none'
  }
  const added = decideMarkers(candidates, traits, {
    budget: call.trace.free_markers,
    longAllowed: traits.rules.long !== undefined,
    benefitAt: getBenefit && ((index) => getBenefit(classes[index] as NumberedClass)),
  })
  const markers: { span: Span; at: number; ttl: Ttl }[] = []
  for (let index = 0; index < candidates.length; index++) {
    const span = candidates[index] as Span
    const own = added.find((marker) => marker.span === span)
    if (!own && !(span.flags & SpanFlag.callerMarked)) continue
    markers.push({ span, at: candidateSteps[index] as number, ttl: own?.ttl ?? getMarkedTtl(span) })
  }
  return markers
}

function findHit(path: CallPath, steps: Step[], alive: number, marked: Span[]): number {
  const { call, traits, candidates, candidateSteps } = path
  // OpenAI's implicit mode, which writes the tail, also looks up earlier messages.
  const findsAll = traits.rules.caching === 'breakpoints' && marked.at(-1) === candidates.at(-1)
  const index = candidates.findLastIndex((candidate, index) => {
    const at = candidateSteps[index] as number
    if (at >= alive || getStatus(steps[at] as Step, call) !== 'live') return false
    return findsAll || marked.some((from) => looksBackTo(from, candidate, traits.rules))
  })
  return index < 0 ? -1 : (candidateSteps[index] as number)
}

/** Applies one call to the cache, and gives what it saves against no caching. A loss is negative. */
function billCall(steps: Step[], use: CacheUse, path: CallPath, weight: number): number {
  const { candidates, candidateSteps } = path
  const { rules } = path.traits
  const lastHead = candidates.findLastIndex(({ flags }) => flags & HEAD_FLAGS)
  const headEnd = lastHead < 0 ? -1 : (candidateSteps[lastHead] as number)
  const premium = getWritePremiums(rules)
  let saved = 0
  let at = 0
  for (; at <= use.hit; at++) {
    const step = steps[at] as Step
    saved += step.tokens * (1 - rules.readPrice)
    step.openShortPremium = 0
    // A read after a pause has used up a conversation's long premium. A head's stays open, as it will pause again.
    if (!step.isHead && use.now - step.lastUsed > use.ttlMs.short) step.openLongPremium = 0
    step.lastUsed = use.now
  }
  for (const marker of use.marks) {
    const longPremium = marker.ttl === 'long' ? premium.long : 0
    for (; at <= marker.at; at++) {
      const step = steps[at] as Step
      saved -= step.tokens * (premium.short + longPremium)
      step.isHead = at <= headEnd
      step.openShortPremium = weight * step.tokens * premium.short
      step.openLongPremium = weight * step.tokens * longPremium
      step.lastUsed = use.now
    }
  }
  applyUse(steps, use)
  return saved
}

/** Applies the pings that follow a call to the cache, and gives their cost. */
function billPings(steps: Step[], path: CallPath, getBenefit: GetBenefit, now: number): number {
  const { call, traits, pauses = [] } = path
  const ttlMs = toTtlsMs(traits.rules)
  let cost = 0
  for (const pause of pauses) {
    const end = steps[pause.lastStep] as Step
    if (end.entryUntil <= call.at) continue
    const own = steps.slice(pause.firstStep, pause.lastStep + 1)
    const shortTokens = own.reduce((sum, { ttl, tokens }) => (ttl === 'short' ? sum + tokens : sum), 0)
    const series = simulateSeries(path, pause, chooseStake(pause.target, shortTokens), getBenefit, now)
    if (series.cost === 0) continue
    cost += series.cost
    for (const step of own) step.until = call.at + series.extraMs + ttlMs[step.ttl]
    end.entryUntil = end.until
  }
  return cost
}

/** The input cost of the traffic under a policy, as a share of its cost with no caching. Recent calls weigh most. */
export function* replay(
  { paths, tokens, table }: Traffic,
  policy: Policy,
  now: number,
  onCall?: (replayed: ReplayedCall) => void,
): Steps<number> {
  const all: Step[] = []
  yield* each(tokens, (own) => void all.push(new Step(own)))
  const getBenefit = cacheBenefits(table, policy === 'usual' ? new Map() : policy)
  let [cost, uncached] = [0, 0]
  let ttlMs = { short: 1, long: 1 }

  yield* each(paths, (path, index) => {
    const { at, spans, trace } = path.call
    ttlMs = toTtlsMs(trace.rules)
    const steps = path.nodeIds.map((id) => all[id] as Step)
    const firstDead = steps.findIndex((step) => step.until < at)
    const alive = firstDead < 0 ? steps.length : firstDead
    const markers = planMarkers(path, steps, alive, policy === 'usual' ? undefined : getBenefit)
    const marked = markers.map(({ span }) => span)
    const hit = findHit(path, steps, alive, marked)
    const weight = weighByAge(paths.length - 1 - index, Math.max(0, now - at), ttlMs.long)
    const total = spans.at(-1)?.tokens ?? 0
    const use = { now: at, readyAt: getReadyAt(path.call, 'typical'), ttlMs, hit, marks: markers }
    let saved = billCall(steps, use, path, weight)
    if (path.pauses) saved -= billPings(steps, path, getBenefit, now)
    onCall?.({ call: path.call, cost: total - saved })
    cost += weight * (total - saved)
    uncached += weight * total
  })

  // The newest writes have had no time to be read, so the premium for the rest of their TTL is refunded. Otherwise a
  // policy would be rejected just before its writes pay off.
  for (const { openShortPremium, openLongPremium, isHead, lastUsed } of all) {
    const idle = Math.max(0, now - lastUsed)
    const pause = Math.max(0, idle - ttlMs.short) / (ttlMs.long - ttlMs.short || 1)
    // A conversation that resumes at all tends to resume early, while a head is as likely to be used late.
    const chanceSpent = isHead ? pause : Math.sqrt(pause)
    cost -= openShortPremium * Math.max(0, 1 - idle / ttlMs.short) + openLongPremium * Math.max(0, 1 - chanceSpent)
  }
  return uncached > 0 ? cost / uncached : 1
}
