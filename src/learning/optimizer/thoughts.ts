import type { TelemetryEvent, ThoughtTrace } from '../../core/protocol/event'
import { type CachePolicy, DISTRUST_MS, RETURN_COUNTS_MS, type ThoughtEvidence } from '../../core/protocol/manifest'
import { DAY_MS, HOUR_MS } from '../../core/util/time'
import { type Call, each, type Steps } from './calls'

/** One or two follow-ups without their thought may be side calls, such as a request for the chat's title. */
const DISCARDS_OF_PROOF = 5
/**
 * Many applications store a chat as plain text and still send thoughts back inside a tool loop. So for requests with
 * tools, one of the follow-ups must come after a tool call, or there must be this many, to give a loop time to occur.
 */
const DISCARDS_WITH_TOOLS = 20
/** The proof lapses this long after the last such follow-up, since the code behind the site may have changed. */
const PROOF_LASTS_MS = 14 * DAY_MS
/** A chat with no system prompt makes a site of each conversation, so a site is listed only after this many calls. */
const CALLS_TO_LIST = 10
/** Keeps the manifest small. The busiest sites are listed. */
const MAX_SITES = 1024

class Tally {
  calls = 0
  isUrgent = false
  /** How many answers with a thought have had no follow-up yet, by `ThoughtTrace.answers`. */
  readonly awaiting = new Map<number, number>()
  discards = 0
  discardsWithTools = 0

  constructor(readonly evidence: ThoughtEvidence) {}
}

/** Rounding up keeps the manifest from changing with every call. */
const roundUp = (ms: number, unit: number) => Math.ceil(ms / unit) * unit

/** Counts the call, and says whether it follows up an answer but leaves its thought out. Each answer counts once. */
function noteFollowUp({ awaiting }: Tally, { answers, continues }: ThoughtTrace): boolean {
  const waiting = continues === undefined ? 0 : (awaiting.get(continues) ?? 0)
  if (continues !== undefined && waiting > 0) awaiting.set(continues, waiting - 1)
  if (answers !== undefined) awaiting.set(answers, (awaiting.get(answers) ?? 0) + 1)
  return waiting > 0
}

function count(tally: Tally, thoughts: ThoughtTrace, { timestamp, observed, trace }: TelemetryEvent): void {
  const { evidence } = tally
  const at = Date.parse(timestamp)
  const advance = (field: Exclude<keyof ThoughtEvidence, 'discards_with_tools'>, to: number) => {
    evidence[field] = Math.max(to, evidence[field] ?? 0)
  }
  tally.calls++
  tally.isUrgent ||= thoughts.urgent === true
  if (thoughts.dropped) advance('dropped_at', at)
  if (thoughts.form === 'rewritten') advance('rewritten_at', roundUp(at, HOUR_MS))
  if (thoughts.form === 'held' || (observed && thoughts.carried)) advance('observed_at', roundUp(at, HOUR_MS))
  if (thoughts.carried) advance('returned_at', roundUp(at, DAY_MS))
  if (!noteFollowUp(tally, thoughts)) return
  if (++tally.discards >= DISCARDS_OF_PROOF || at < (evidence.discards_until ?? 0))
    advance('discards_until', roundUp(at, DAY_MS) + PROOF_LASTS_MS)
  if (trace?.tools && ++tally.discardsWithTools >= DISCARDS_WITH_TOOLS) evidence.discards_with_tools = true
  if (trace?.after_tool) evidence.discards_with_tools = true
}

/** Keeps what still has an effect. Undefined where nothing does. */
function dropExpired(evidence: ThoughtEvidence, now: number): ThoughtEvidence | undefined {
  const within = (at: number | undefined, ms: number) => (at !== undefined && now < at + ms ? at : undefined)
  const returned_at = within(evidence.returned_at, RETURN_COUNTS_MS)
  const discards_until = returned_at ? undefined : within(evidence.discards_until, 0)
  const kept: ThoughtEvidence = {
    discards_until,
    discards_with_tools: discards_until ? evidence.discards_with_tools : undefined,
    returned_at,
    dropped_at: within(evidence.dropped_at, DISTRUST_MS),
    observed_at: within(evidence.observed_at, DAY_MS),
    rewritten_at: within(evidence.rewritten_at, RETURN_COUNTS_MS),
  }
  return Object.values(kept).some((value) => value !== undefined) ? kept : undefined
}

/** Finds, for each call site, whether thoughts come back there. Evidence is kept after its events are gone. */
export function* collectThoughtEvidence(
  events: TelemetryEvent[],
  current: CachePolicy['thoughts'],
  now: number,
): Steps<CachePolicy['thoughts']> {
  const known = new Map(Object.entries(current ?? {}))
  const tallies = new Map<string, Tally>()
  const openTally = (site: string) => {
    if (!tallies.has(site)) tallies.set(site, new Tally({ ...known.get(site) }))
    return tallies.get(site) as Tally
  }
  for (const site of known.keys()) openTally(site)
  yield* each(events, (event) => {
    if (event.thoughts) count(openTally(event.thoughts.site), event.thoughts, event)
  })

  const listed = [...tallies]
    .filter(
      ([site, { isUrgent, calls, discards }]) => known.has(site) || isUrgent || discards || calls >= CALLS_TO_LIST,
    )
    .sort(([, a], [, b]) => b.calls - a.calls)
    .flatMap(([site, { evidence }]) => {
      const kept = dropExpired(evidence, now)
      return kept ? [[site, kept] as const] : []
    })
    .slice(0, MAX_SITES)
  return listed.length > 0 ? Object.fromEntries(listed) : undefined
}

/** Whether a site's follow-ups have proved that it discards thoughts. */
export const discardsThoughts = (evidence: ThoughtEvidence | undefined, hasTools: boolean, now: number) =>
  now < (evidence?.discards_until ?? 0) && (!hasTools || evidence?.discards_with_tools === true)

/** Marks calls as rewritable where only the proof was missing, since later calls like them will be rewritten. */
export function allowRewrites(calls: Call[], sites: CachePolicy['thoughts'], now: number): void {
  for (const { event, trace } of calls) {
    const { thoughts } = event
    if (thoughts && !thoughts.carried && discardsThoughts(sites?.[thoughts.site], !!trace.tools, now))
      trace.rewritable = true
  }
}
