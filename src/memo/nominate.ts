import { each, type Pricing, type Steps } from '../optimizer/calls'
import type { MemoTrace, TelemetryEvent } from '../protocol/event'
import type { MemoCandidate } from '../protocol/manifest'
import type { HeldBackRepeats } from '../protocol/optimization'
import { AGREEING_ANSWERS, isLargeEnough, isWorthTheRisk, reportsDifference } from './nomination-rules'

const LONGEST_SECONDS = 3600
const SHORTEST_SECONDS = 300
/** A TTL of this many typical gaps serves about nine repeats in ten. */
const GAPS_PER_TTL = 10
const MAX_CANDIDATES = 1000
const MAX_REPORTED = 50
const MAX_BLOCK_HASHES = 4

type CostOf = Pricing['costOf']

type Asked = TelemetryEvent & { memo: MemoTrace; fingerprint: string }

const secondsOf = ({ timestamp }: TelemetryEvent) => Date.parse(timestamp) / 1000

/** Why a fingerprint may not be nominated. `too-early` and `unfinished` are nothing that opting in would mend. */
function objectionTo(asked: Asked[]): HeldBackRepeats['reason'] | 'unfinished' | 'too-early' | undefined {
  const { memo } = asked.at(-1) as Asked
  if (memo.answer === null) return memo.calls_tools ? 'calls-tools' : 'unfinished'
  if (memo.sampling === 'deliberate') return 'sampling'
  if (memo.links_out) return 'links-out'
  if (reportsDifference(memo) || asked.some((event) => event.memo.answer !== memo.answer)) return 'answers-differ'
  return asked.length < AGREEING_ANSWERS ? 'too-early' : undefined
}

/** Undefined where no repeat came soon enough. It doubles in steps, so that the manifest changes only when something has. */
function chooseTtl(asked: Asked[]): number | undefined {
  const gaps = asked
    .slice(1)
    .map((event, before) => secondsOf(event) - secondsOf(asked[before] as Asked))
    .filter((gap) => gap < LONGEST_SECONDS)
    .sort((a, b) => a - b)
  const median = gaps[gaps.length >> 1]
  if (median === undefined) return undefined
  const doublings = Math.ceil(Math.log2(Math.max(1, (GAPS_PER_TTL * median) / SHORTEST_SECONDS)))
  return Math.min(LONGEST_SECONDS, SHORTEST_SECONDS * 2 ** doublings)
}

function candidateFor(asked: Asked[], standing: MemoCandidate | undefined, costOf: CostOf): MemoCandidate | undefined {
  const last = asked.at(-1) as Asked
  const cost = costOf(last)
  if (cost === undefined || !isWorthTheRisk(cost) || !isLargeEnough(last.usage)) return undefined
  // Only misses are seen once it is nominated, and their gaps are its TTL. So a nomination stands as it is.
  if (isWorthTheRisk(standing?.estimated_savings_per_hit)) return standing
  const seconds = chooseTtl(asked)
  if (seconds === undefined) return undefined
  return {
    fingerprint: last.fingerprint,
    ttl_seconds: seconds,
    block_hashes: last.blocks.slice(-MAX_BLOCK_HASHES).map(({ hash }) => hash),
    estimated_savings_per_hit: Number(cost.toPrecision(2)),
    max_response_tokens: Math.max(...asked.map(({ usage }) => usage?.output_tokens ?? 0)),
  }
}

/** The calls that `memoize: true` would have served. */
function avoidable(asked: Asked[]): Asked[] {
  let storedAt = -Infinity
  return asked.filter((event) => {
    if (secondsOf(event) - storedAt < LONGEST_SECONDS) return !event.memo.active
    storedAt = secondsOf(event)
    return false
  })
}

function report(
  heldBack: Map<string, HeldBackRepeats>,
  asked: Asked[],
  reason: HeldBackRepeats['reason'],
  costOf: CostOf,
) {
  for (const event of avoidable(asked)) {
    const site = event.trace?.site ?? event.site ?? ''
    const row = heldBack.get(site + reason) ?? { site, tags: event.tags ?? {}, reason, calls: 0, savings_usd: null }
    const cost = costOf(event)
    row.calls++
    if (cost !== undefined) row.savings_usd = (row.savings_usd ?? 0) + cost
    heldBack.set(site + reason, row)
  }
}

/** Nominates the fingerprints that repeat and are safe to serve locally, and reports the others. */
export function* judgeRepeats(
  events: TelemetryEvent[],
  current: MemoCandidate[],
  costOf: CostOf,
): Steps<{ candidates: MemoCandidate[]; repeats: HeldBackRepeats[] }> {
  const byFingerprint = new Map<string, Asked[]>()
  yield* each(events, (event) => {
    if (!event.fingerprint || !event.memo || event.failed) return
    const asked = byFingerprint.get(event.fingerprint) ?? []
    asked.push(event as Asked)
    byFingerprint.set(event.fingerprint, asked)
  })

  const before = new Map(current.map((candidate) => [candidate.fingerprint, candidate]))
  const nominated: { candidate: MemoCandidate; worth: number }[] = []
  const heldBack = new Map<string, HeldBackRepeats>()
  yield* each([...byFingerprint], ([fingerprint, asked]) => {
    if (asked.length === 1) return
    const objection = objectionTo(asked)
    if (objection === undefined) {
      const candidate = candidateFor(asked, before.get(fingerprint), costOf)
      if (candidate) nominated.push({ candidate, worth: asked.length * (candidate.estimated_savings_per_hit ?? 0) })
    } else if (objection !== 'too-early' && objection !== 'unfinished') report(heldBack, asked, objection, costOf)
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
