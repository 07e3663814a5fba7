/**
 * Notices when a call site's cost per prompt token jumps and stays up. Each call is dear or cheap beside the site's
 * baseline. Dear calls add to a cumulative sum (CUSUM) and cheap ones drain it, so scattered misses come to nothing.
 * A high sum is only a suspicion: it becomes an alert when a finding explains it (diagnose.ts).
 */

import type { Alert } from '../../core/protocol/alerts'
import type { PromptTrace, TelemetryEvent, Usage } from '../../core/protocol/event'
import type { Finding } from '../../core/protocol/insights'
import { HOUR_MS, MINUTE_MS, toIsoTime } from '../../core/util/time'
import { countPromptTokens } from '../../vendors/models/cost'
import { fromTrace, HEAD_FLAGS } from '../../vendors/prompt/spans'
import { estimateReadyAt, FIRST_TOKEN_MS } from '../cache/timing'
import { computePremiumPaid } from '../optimizer/vendor-check'

/** A baseline counts once it has `least` calls. Older calls fade, so that it weighs `most` calls at most. */
const BASELINE_CALLS = { least: 20, most: 200 }
/** A dear call costs this many times the baseline, and reads this much less of its prompt. */
const DEAR = { costRatio: 1.4, hitRateDrop: 0.1 }
/** Every call drains the sum by the site's usual share of dear calls, plus a margin. */
const DRAIN = { margin: 0.25, most: 0.5 }
/** With those drains, a collapse reaches `suspect` in 12 to 18 calls. Events are kept for it from `keep` on. */
const EVIDENCE = { keep: 2, suspect: 9 }
/** A head's size is an estimate, so a read of this share of it counts as a read of it all. */
const MOSTLY_READ = 0.8
const EVENTS_KEPT = 12
/** A jump that no finding has explained after this many calls is the site's new baseline. */
const LONGEST_UNEXPLAINED_CALLS = 400
/** After a pause this long the cache is cold, and the first call misses through no fault of the prompt. */
const COLD_AFTER_MS = HOUR_MS
/**
 * A site has recovered once its share of dear calls is within `margin` of the usual, and has been under a half for
 * `calmMs`. The wait keeps an alert from coming and going while old and new workers send their batches in turn.
 */
const RECOVERY = { smoothing: 0.1, margin: 0.1, calmMs: 5 * MINUTE_MS }

/** Sums over calls. `cost` is in tokens at the input price. */
interface Sums {
  calls: number
  dear: number
  tokens: number
  read: number
  cost: number
}

/** The calls since the cumulative sum was last zero. */
export interface Jump {
  since: number
  sums: Sums
  evidence: number
  /** The latest dear calls. The learning window is a sample, and may hold none of them. */
  events: TelemetryEvent[]
  /** A diagnosis takes time, so one that found nothing is repeated only when the jump has this many calls. */
  retryAtCalls: number
}

interface Collapse {
  alert: Alert
  sums: Sums
  lastDearAt: number
  /** The recent share of dear calls, and when it was last over a half. */
  dearShare: number
  mostlyDearAt: number
}

/** What is remembered of one call site. It is stored as JSON, and times are epoch milliseconds. */
export interface Watch {
  baseline: Sums
  lastCallAt: number
  /** The latest dear call that had to write its head, and when other calls can read that. */
  write?: { head: number; readyAt: number }
  /** When a collapse last began or ended. Earlier calls that a worker delivers late say nothing about the present. */
  changedAt: number
  jump?: Jump | undefined
  collapse?: Collapse | undefined
}

export interface WatchedCall {
  event: TelemetryEvent
  at: number
  usage: Usage
  trace: PromptTrace
}

/** Gives the finding that explains a jump, if there is one. */
export type Diagnose = (jump: Jump) => Promise<Finding | undefined>

const NO_CALLS: Sums = { calls: 0, dear: 0, tokens: 0, read: 0, cost: 0 }

export const createWatch = (): Watch => ({ baseline: NO_CALLS, lastCallAt: 0, changedAt: 0 })

export const hasBaseline = ({ baseline }: Watch) => baseline.calls >= BASELINE_CALLS.least

export const computeDearShare = ({ dear, calls }: Sums) => dear / calls
const computeHitRate = ({ read, tokens }: Sums) => read / tokens

const isDearer = (sums: Sums, baseline: Sums) =>
  sums.cost / sums.tokens >= (DEAR.costRatio * baseline.cost) / baseline.tokens &&
  computeHitRate(sums) <= computeHitRate(baseline) - DEAR.hitRateDrop

/** Adds `newer` whole, and as much of `older` as keeps the result within `mostCalls`. */
function addSums(older: Sums, newer: Sums, mostCalls = Infinity): Sums {
  const kept = Math.min(1, Math.max(0, mostCalls - newer.calls) / (older.calls || 1))
  const add = (name: keyof Sums) => older[name] * kept + newer[name]
  return { calls: add('calls'), dear: add('dear'), tokens: add('tokens'), read: add('read'), cost: add('cost') }
}

function measure({ usage, trace: { rules } }: WatchedCall, baseline: Sums): Sums {
  const [tokens, read] = [countPromptTokens(usage), usage.cache_read_tokens]
  const cost = tokens - read + read * rules.readPrice + computePremiumPaid(usage, rules)
  const sums = { calls: 1, dear: 0, tokens, read, cost }
  return { ...sums, dear: Number(baseline.calls > 0 && isDearer(sums, baseline)) }
}

function addToBaseline(watch: Watch, sums: Sums): void {
  watch.baseline = addSums(watch.baseline, sums, BASELINE_CALLS.most)
  watch.jump = undefined
}

/** The baseline stays as it was, so a site at which Garner has merely stopped writing has not recovered. */
function followCollapse(watch: Watch, collapse: Collapse, at: number, sums: Sums): void {
  collapse.dearShare += RECOVERY.smoothing * (sums.dear - collapse.dearShare)
  collapse.sums = addSums(collapse.sums, sums, BASELINE_CALLS.least)
  if (sums.dear) {
    collapse.lastDearAt = Math.max(collapse.lastDearAt, at)
    collapse.alert.last_seen = toIsoTime(collapse.lastDearAt)
    collapse.alert.hit_rate_after = computeHitRate(collapse.sums)
  }
  if (collapse.dearShare > 0.5) collapse.mostlyDearAt = Math.max(collapse.mostlyDearAt, at)
  const isUsual = collapse.dearShare <= computeDearShare(watch.baseline) + RECOVERY.margin
  if (!isUsual || at - collapse.mostlyDearAt < RECOVERY.calmMs) return
  watch.collapse = undefined
  watch.changedAt = at
}

/** Gives the jump if it is time to look for its cause. */
function followJump(watch: Watch, { event, at }: WatchedCall, sums: Sums): Jump | undefined {
  const jump = watch.jump ?? { since: at, sums: NO_CALLS, evidence: 0, events: [], retryAtCalls: 0 }
  const drain = Math.min(computeDearShare(watch.baseline) + DRAIN.margin, DRAIN.most)
  jump.sums = addSums(jump.sums, sums)
  jump.evidence = Math.min(jump.evidence + sums.dear - drain, EVIDENCE.suspect)
  if (jump.evidence <= 0 || jump.sums.calls > LONGEST_UNEXPLAINED_CALLS) return void addToBaseline(watch, jump.sums)
  watch.jump = jump
  if (!sums.dear || jump.evidence < EVIDENCE.keep || !isDearer(jump.sums, watch.baseline)) return undefined
  jump.events = [...jump.events, event].slice(-EVENTS_KEPT)
  return jump.evidence === EVIDENCE.suspect && jump.sums.calls >= jump.retryAtCalls ? jump : undefined
}

function beginCollapse(watch: Watch, { since, sums }: Jump, finding: Finding, at: number): Alert {
  const rates = { hit_rate_before: computeHitRate(watch.baseline), hit_rate_after: computeHitRate(sums) }
  const alert = { ...finding, since: toIsoTime(since), last_seen: toIsoTime(at), ...rates }
  watch.collapse = { alert: { ...alert }, sums, lastDearAt: at, dearShare: 1, mostlyDearAt: at }
  watch.jump = undefined
  watch.changedAt = since
  return alert
}

/** The end of the tools and the system prompt, or else the first place at which a prefix could end. */
export function findHead({ spans }: PromptTrace) {
  const all = spans.map(fromTrace)
  return all.findLast(({ flags }) => flags & HEAD_FLAGS) ?? all[0]
}

/** Parallel calls all miss a head that the first of them is still writing, so they count as that one miss. */
function joinsWrite(watch: Watch, { at, event, trace, usage }: WatchedCall): boolean {
  const head = findHead(trace)
  if (!head || usage.cache_read_tokens > MOSTLY_READ * head.tokens) return false
  const { write } = watch
  // A batch that comes late may be from long before that write.
  if (write?.head === head.prefix && at <= write.readyAt && write.readyAt - at <= 2 * FIRST_TOKEN_MS.latest) return true
  watch.write = { head: head.prefix, readyAt: estimateReadyAt(at, event.latency_ms, 'latest') }
  return false
}

/** Updates `watch` with a call, and gives the alert if this is the call that raises one. */
export async function watchCall(watch: Watch, call: WatchedCall, diagnose: Diagnose): Promise<Alert | undefined> {
  const { at } = call
  if (at < watch.changedAt) return undefined
  const isCold = at - watch.lastCallAt > COLD_AFTER_MS
  watch.lastCallAt = Math.max(watch.lastCallAt, at)
  const sums = measure(call, watch.baseline)
  if ((sums.dear || sums.read === 0) && (joinsWrite(watch, call) || isCold)) return undefined

  if (watch.collapse) return void followCollapse(watch, watch.collapse, at, sums)
  if (!hasBaseline(watch)) return void addToBaseline(watch, sums)
  const jump = followJump(watch, call, sums)
  if (!jump) return undefined
  const finding = await diagnose(jump)
  if (finding) return beginCollapse(watch, jump, finding, at)
  jump.retryAtCalls = 1.25 * jump.sums.calls
  return undefined
}
