/**
 * Findings tell the user what is still wasted, where, and what it costs. They change no request.
 * Calls are grouped by site (groups.ts) and read in order. Each is compared with what was sent before it (sent-log.ts),
 * and each token that it paid for again is given one cause (causes.ts). A finding is the sum of one cause at one site
 * (builder.ts), since it took its present rate (stretch.ts), scaled to a month (month.ts) and put in words (wording.ts).
 */

import { SpanFlag, type TelemetryEvent } from '../../core/protocol/event'
import type { CallSite, Finding, FindingCode, Insights, StoredFinding } from '../../core/protocol/insights'
import type { CacheManifest } from '../../core/protocol/manifest'
import type { HeldBackRepeats } from '../../core/protocol/optimization'
import { type CallWindow, readWindow } from '../optimizer'
import { type Call, each, type Steps } from '../optimizer/calls'
import { findCallsBeforeReordering, findCutsInForce } from './already-fixed'
import { type BuilderInput, FindingBuilder, getLeastMonthly } from './builder'
import { findUnreadWrite, findWaste } from './causes'
import { type Group, groupBySite } from './groups'
import { listCurrent } from './month'
import { reportOptIns } from './opt-ins'
import { listSegments } from './segments'
import { SentLog } from './sent-log'
import { ThoughtHistory } from './thinking'
import { FAULTS, type Occurrence, type Waste } from './waste'
import { WhatIf } from './what-if'

/** Each run's result is stored and shown whole, so it keeps only the costliest findings and the busiest sites. */
const MAX_FINDINGS = 50
const MAX_SITES = 24

export interface RunInput extends BuilderInput {
  /** Oldest first. */
  events: TelemetryEvent[]
  current: CacheManifest | undefined
  now: number
}

const isHarm = ({ code }: Finding) => Number(code === 'THOUGHT_DROPPED')
const isWarning = ({ severity }: Finding) => Number(severity === 'warning')

/** A dropped thought has no price, but it harms a conversation. It sorts first, so that no shortened list omits it. */
export const costliestFirst = (a: Finding, b: Finding) =>
  isHarm(b) - isHarm(a) || isWarning(b) - isWarning(a) || getLeastMonthly(b) - getLeastMonthly(a) || b.calls - a.calls

/** Gives every loss its cause, site by site, the busiest first. It needs the spans as they were sent. */
function* attributeLosses(evidence: RunInput & CallWindow) {
  const { calls, tokenScale, sampleRate, now } = evidence
  const groupByCall = yield* groupBySite(calls)
  const groups = [...new Set(groupByCall.values())].sort((a, b) => b.calls.length - a.calls.length)
  const latestCalls = new Set(groups.slice(0, MAX_SITES).map(({ last }) => last))
  const thoughts = new ThoughtHistory(evidence.current?.policy?.thoughts, now)
  yield* thoughts.read(evidence.events, calls)
  const builder = new FindingBuilder(evidence, thoughts)
  const losses = new Map(groups.map((group) => [group, new Map<FindingCode, Occurrence[]>()]))
  const explained = new Set<Call>()
  const superseded = yield* findCallsBeforeReordering(calls)
  const cutsInForce = yield* findCutsInForce(calls)
  const note = (call: Call, waste: Waste | undefined) => {
    // No order of the tools would have cured a change to one of them.
    if (!waste || (superseded.has(call) && !waste.place.startsWith('tool '))) return
    builder.noteLoss(call, waste)
    // A fault's price includes the call's unread writes, so those are not reported a second time.
    if (waste.cost > 0 && FAULTS.has(waste.code)) explained.add(call)
    if (waste.uncut !== undefined && cutsInForce.has(waste.uncut)) return
    const group = groupByCall.get(call) as Group
    if (waste.code === 'STAGGER_OFF' && group.last.trace.stagger) return
    const own = losses.get(group)?.get(waste.code) ?? []
    own.push({ call, ...waste })
    losses.get(group)?.set(waste.code, own)
  }

  const sent = new SentLog()
  const sites: CallSite[] = []
  yield* each(calls, (call) => {
    const group = groupByCall.get(call) as Group
    const given = { call, group, sent, tokenScale, isSampled: sampleRate < 1 }
    for (const waste of findWaste(given)) note(call, waste)
    if (latestCalls.has(call)) {
      const site = builder.describeSite(group, group.calls.length)
      sites.push({ ...site, last_call_at: call.event.timestamp, segments: listSegments(given) })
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
  return { losses, sites, builder, thoughts }
}

/** Lists the findings, and describes each call site's latest prompt. */
export function* analyzeTraffic(evidence: RunInput & CallWindow & { repeats: HeldBackRepeats[] }): Steps<Insights> {
  const { calls, tokenScale, now } = evidence
  const { losses, sites, builder, thoughts } = yield* attributeLosses(evidence)
  const findings: (StoredFinding | undefined)[] = []
  const whatIf = new WhatIf(calls, tokenScale, now)
  for (const [group, causes] of losses) {
    const buildFinding = (own: Occurrence[]) => builder.report(group, own)
    // An option may take a part of a pause's cost. The rest must not then be lost for being too small by itself.
    const arePausesDear = buildFinding(causes.get('EXPIRED_IN_PAUSE') ?? []) !== undefined
    findings.push(...(yield* reportOptIns({ group, causes, whatIf, tokenScale, buildFinding })))
    for (const [code, own] of causes) {
      findings.push(builder.report(group, own, arePausesDear && code === 'EXPIRED_IN_PAUSE'))
      yield
    }
  }
  const findGroup = (matches: (call: Call) => boolean) => [...losses.keys()].find(({ calls }) => calls.some(matches))
  for (const { event, count } of thoughts.listDrops()) {
    findings.push(
      builder.reportDroppedThought(
        findGroup((call) => call.event === event),
        event,
        count,
      ),
    )
  }
  for (const repeats of evidence.repeats) {
    const group = findGroup(({ trace }) => trace.site === repeats.site)
    findings.push(group && builder.reportHeldBackMemo(group, repeats))
  }
  return {
    findings: findings
      .filter((finding) => finding !== undefined)
      .sort(costliestFirst)
      .slice(0, MAX_FINDINGS),
    sites: sites.sort((a, b) => b.calls - a.calls),
  }
}

/**
 * Gives a finding for every cause that cost anything in a short run of one model's calls, costliest first. It asks for no
 * least count or share, and prices no options. Calls before `since` only show what had been sent.
 */
export function* diagnoseCalls(input: RunInput, since = -Infinity): Steps<Finding[]> {
  const recent = yield* readWindow(input.events, input.current?.policy, input.now)
  if (!recent) return []
  const { losses, builder } = yield* attributeLosses({ ...input, ...recent })
  const findings = [...losses].flatMap(([group, causes]) =>
    [...causes.values()].flatMap((all) => {
      const occurrences = all.filter(({ call, cost, isHandled }) => call.at >= since && cost > 0 && !isHandled)
      const calls = group.calls.filter(({ at }) => at >= since)
      return (occurrences.length > 0 && builder.build(group, { occurrences, calls })) || []
    }),
  )
  return listCurrent(findings, -Infinity).sort(costliestFirst)
}
