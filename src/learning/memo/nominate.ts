import type { MemoTrace, TelemetryEvent } from '../../core/protocol/event'
import type { MemoCandidate } from '../../core/protocol/manifest'
import type { HeldBackRepeats } from '../../core/protocol/optimization'
import { each, type Steps } from '../optimizer/calls'
import { AGREEING_ANSWERS, isLargeEnough, isWorthTheRisk, reportsDifference } from './nomination-rules'

const LONGEST_TTL_SECONDS = 3600
const SHORTEST_TTL_SECONDS = 300
/** A TTL of this many typical gaps serves about nine repeats in ten. */
const GAPS_PER_TTL = 10
const MAX_CANDIDATES = 1000
const MAX_REPORTED = 50
const MAX_BLOCK_HASHES = 4

/** What a call cost in US dollars, or undefined if its price is unknown. */
type PriceCall = (event: TelemetryEvent) => number | undefined

type MemoEvent = TelemetryEvent & { memo: MemoTrace; fingerprint: string }

const toSeconds = ({ timestamp }: TelemetryEvent) => Date.parse(timestamp) / 1000

/** Why a fingerprint may not be nominated. `too-early` and `unfinished` go unreported, as opting in would not help. */
function findObjection(calls: MemoEvent[]): HeldBackRepeats['reason'] | 'unfinished' | 'too-early' | undefined {
  const { memo } = calls.at(-1) as MemoEvent
  if (memo.answer === null) return memo.calls_tools ? 'calls-tools' : 'unfinished'
  if (memo.sampling === 'deliberate') return 'sampling'
  if (memo.links_out) return 'links-out'
  if (reportsDifference(memo) || calls.some((event) => event.memo.answer !== memo.answer)) return 'answers-differ'
  return calls.length < AGREEING_ANSWERS ? 'too-early' : undefined
}

/** Undefined if no repeat came soon enough. TTLs come in doublings, so that small shifts do not change the manifest. */
function chooseTtl(calls: MemoEvent[]): number | undefined {
  const gaps = calls
    .slice(1)
    .map((event, before) => toSeconds(event) - toSeconds(calls[before] as MemoEvent))
    .filter((gap) => gap < LONGEST_TTL_SECONDS)
    .sort((a, b) => a - b)
  const median = gaps[gaps.length >> 1]
  if (median === undefined) return undefined
  const doublings = Math.ceil(Math.log2(Math.max(1, (GAPS_PER_TTL * median) / SHORTEST_TTL_SECONDS)))
  return Math.min(LONGEST_TTL_SECONDS, SHORTEST_TTL_SECONDS * 2 ** doublings)
}

function buildCandidate(
  calls: MemoEvent[],
  current: MemoCandidate | undefined,
  priceCall: PriceCall,
): MemoCandidate | undefined {
  const last = calls.at(-1) as MemoEvent
  const cost = priceCall(last)
  if (cost === undefined || !isWorthTheRisk(cost) || !isLargeEnough(last.usage)) return undefined
  // Once a request is memoized only its misses are seen. They are one TTL apart, so a new estimate would be wrong.
  if (isWorthTheRisk(current?.estimated_savings_per_hit)) return current
  const seconds = chooseTtl(calls)
  if (seconds === undefined) return undefined
  return {
    fingerprint: last.fingerprint,
    ttl_seconds: seconds,
    block_hashes: last.blocks.slice(-MAX_BLOCK_HASHES).map(({ hash }) => hash),
    estimated_savings_per_hit: Number(cost.toPrecision(2)),
    max_response_tokens: Math.max(...calls.map(({ usage }) => usage?.output_tokens ?? 0)),
  }
}

/** The calls that `memoize: true` would have served. */
function listAvoidable(calls: MemoEvent[]): MemoEvent[] {
  let storedAt = -Infinity
  return calls.filter((event) => {
    if (toSeconds(event) - storedAt < LONGEST_TTL_SECONDS) return !event.memo.active
    storedAt = toSeconds(event)
    return false
  })
}

function addHeldBack(
  heldBack: Map<string, HeldBackRepeats>,
  calls: MemoEvent[],
  reason: HeldBackRepeats['reason'],
  priceCall: PriceCall,
) {
  for (const event of listAvoidable(calls)) {
    const site = event.trace?.site ?? event.site ?? ''
    const row = heldBack.get(site + reason) ?? { site, tags: event.tags ?? {}, reason, calls: 0, savings_usd: null }
    const cost = priceCall(event)
    row.calls++
    if (cost !== undefined) row.savings_usd = (row.savings_usd ?? 0) + cost
    heldBack.set(site + reason, row)
  }
}

/** Lists the repeated requests that are safe to memoize with no opt-in (it "nominates" them), and reports the rest. */
export function* nominateRepeats(
  events: TelemetryEvent[],
  current: MemoCandidate[],
  priceCall: PriceCall,
): Steps<{ candidates: MemoCandidate[]; repeats: HeldBackRepeats[] }> {
  const byFingerprint = new Map<string, MemoEvent[]>()
  yield* each(events, (event) => {
    if (!event.fingerprint || !event.memo || event.failed) return
    const calls = byFingerprint.get(event.fingerprint) ?? []
    calls.push(event as MemoEvent)
    byFingerprint.set(event.fingerprint, calls)
  })

  const before = new Map(current.map((candidate) => [candidate.fingerprint, candidate]))
  const nominated: { candidate: MemoCandidate; worth: number }[] = []
  const heldBack = new Map<string, HeldBackRepeats>()
  yield* each([...byFingerprint], ([fingerprint, calls]) => {
    if (calls.length === 1) return
    const objection = findObjection(calls)
    if (objection === undefined) {
      const candidate = buildCandidate(calls, before.get(fingerprint), priceCall)
      if (candidate) nominated.push({ candidate, worth: calls.length * (candidate.estimated_savings_per_hit ?? 0) })
    } else if (objection !== 'too-early' && objection !== 'unfinished')
      addHeldBack(heldBack, calls, objection, priceCall)
  })
  return {
    candidates: nominated
      .sort((a, b) => b.worth - a.worth)
      .slice(0, MAX_CANDIDATES)
      .map(({ candidate }) => candidate)
      .sort((a, b) => (a.fingerprint < b.fingerprint ? -1 : 1)),
    repeats: [...heldBack.values()].sort((a, b) => (b.savings_usd ?? 0) - (a.savings_usd ?? 0)).slice(0, MAX_REPORTED),
  }
}
