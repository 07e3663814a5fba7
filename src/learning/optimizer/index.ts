/**
 * The optimizer turns one model's recent events into the policy that the planner follows:
 * 1. Adopt orders and cuts that would let calls share a prefix (orders.ts, sharing.ts).
 * 2. Merge the calls into one tree of prefixes (traffic.ts).
 * 3. For calls with `keepWarm`, learn how pauses end (pauses.ts).
 * 4. Find what each write would have saved (hindsight.ts), and fit that to classes of span (learn.ts).
 * 5. Replay the traffic, and publish the result only if it is no worse than the alternatives (replay.ts).
 * It reads no clock and does no I/O. docs/method.md works through an example.
 */

import type { TelemetryEvent, TraceRules } from '../../core/protocol/event'
import type { CachePolicy } from '../../core/protocol/manifest'
import type { OptimizationOutcome } from '../../core/protocol/optimization'
import { getShortestCandidate, takesMarkers } from '../planner/candidates'
import type { Adjustments } from '../planner/classes'
import { type Call, readCalls, type Steps } from './calls'
import { learn } from './learn'
import { adoptOrders, keepAdoptedOrder } from './orders'
import { learnPauses } from './pauses'
import { replay } from './replay'
import { TIE } from './schedule'
import { adoptCuts, listSharedPrefixes, measureSharing } from './sharing'
import { allowRewrites, collectThoughtEvidence } from './thoughts'
import { buildTraffic, type Traffic } from './traffic'
import { decideBackoff, measureTokenScale } from './vendor-check'

/** One model's recent calls, with what both the optimizer and the findings need to know of them. */
export interface CallWindow {
  calls: Call[]
  rules: TraceRules
  /** Billed tokens per estimated token. */
  tokenScale: number
  thoughts: CachePolicy['thoughts']
}

type Verdict = Pick<OptimizationOutcome, 'decision' | 'simulated'> & { adjustments: Adjustments }

/** Learns a policy, and takes it only if a replay shows it no worse than the current one and the usual rule. */
function* choosePolicy(traffic: Traffic, policy: CachePolicy | undefined, now: number): Steps<Verdict> {
  const inForce = new Map(Object.entries(policy?.adjustments ?? {}))
  if (traffic.paths.length === 0) return { decision: 'kept', simulated: null, adjustments: inForce }

  const learned = yield* learn(traffic, now)
  const usual = yield* replay(traffic, 'usual', now)
  const current = policy?.mode === 'usual' ? usual : yield* replay(traffic, inForce, now)
  const candidate = yield* replay(traffic, learned, now)
  const simulated = { usual, current, candidate }
  if (candidate <= Math.min(current, usual) * (1 + TIE)) return { decision: 'adopted', simulated, adjustments: learned }
  if (current < usual) return { decision: 'kept', simulated, adjustments: inForce }
  return { decision: 'usual', simulated, adjustments: new Map() }
}

/** Reads events, oldest first. Gives undefined where none has a trace to learn from. */
export function* readWindow(
  events: TelemetryEvent[],
  before: CachePolicy | undefined,
  now: number,
): Steps<CallWindow | undefined> {
  const calls = yield* readCalls(events)
  // Where the vendor holds part of a prompt, the call is planned with no caching. Its rules and its size would mislead.
  const cached = calls.filter(({ trace }) => trace.rules.caching !== 'none')
  const rules = (cached.at(-1) ?? calls.at(-1))?.trace.rules
  if (!rules) return undefined
  const tokenScale = measureTokenScale(cached, before?.token_scale)
  const thoughts = yield* collectThoughtEvidence(events, before?.thoughts, now)
  allowRewrites(calls, thoughts, now)
  return { calls, rules, tokenScale, thoughts }
}

/** Learns the next policy. It changes the spans' flags, so whatever needs them as they were sent must run first. */
export function* learnPolicy(recent: CallWindow, before: CachePolicy | undefined, now: number) {
  const shortest = getShortestCandidate(recent.rules.minTokens, recent.tokenScale)
  const orders = yield* adoptOrders(recent.calls, before)
  const calls = keepAdoptedOrder(recent.calls, orders, before)
  const sharing = yield* measureSharing(calls)
  const marked = calls.filter(({ trace }) => takesMarkers(trace.rules))
  const cuts = marked.length > 0 ? adoptCuts(sharing, before?.cuts ?? [], shortest) : (before?.cuts ?? [])
  const traffic = yield* buildTraffic(marked, new Set(cuts), shortest)
  const pauses = yield* learnPauses(traffic, now)
  const { decision, simulated, adjustments } = yield* choosePolicy(traffic, before, now)

  const policy: CachePolicy = {
    mode: decision === 'usual' ? 'usual' : 'learned',
    token_scale: recent.tokenScale,
    adjustments: Object.fromEntries([...adjustments].map(([key, [short, long]]) => [key, [short, long]])),
    cuts,
    ...orders,
    thoughts: recent.thoughts,
    pauses,
    ...decideBackoff(recent.calls, before, now),
  }
  return { policy, sharedPrefixes: listSharedPrefixes(sharing, shortest), decision, simulated }
}
