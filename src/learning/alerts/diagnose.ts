import { SpanFlag, type TelemetryEvent } from '../../core/protocol/event'
import type { Finding, FindingCode } from '../../core/protocol/insights'
import { findInsights } from '..'
import { fromTrace } from '../../vendors/prompt/spans'
import type { RunInput } from '../findings'
import type { Steps } from '../optimizer/calls'
import { computeDearShare, findHead, type Jump } from './watch'

/** The faults that a deploy or an outage brings. Pauses and bursts come and go with the traffic, and raise no alert. */
const ALARMING = new Set<FindingCode>([
  'CHANGING_PREFIX',
  'SHUFFLED_TOOLS',
  'TRIMMED_HISTORY',
  'BELOW_MINIMUM',
  'REWRITE_HELD_BACK',
  'ORDER_HELD_BACK',
  'VENDOR_NOT_CACHING',
])
/** A prompt that was reworded has changed once, which explains one call and no more. */
const LEAST_CALLS_EXPLAINED = 6
/** The old wording, the new one, and a correction. A clock makes many more. */
const MOST_REWORDED_HEADS = 3
/** Any vendor misses now and then, so it is blamed only when it misses nearly always. */
const LEAST_VENDOR_MISSES = 0.8

/** Findings go by call site, so the calls of a jump that spans several sites are given one, and the tags they share. */
function joinSites(events: TelemetryEvent[]): TelemetryEvent[] {
  const { trace: latest, tags: latestTags = {} } = events.at(-1) as TelemetryEvent
  if (!latest || events.every(({ trace }) => trace?.site === latest.site)) return events
  const shared = Object.entries(latestTags).filter(([name, value]) =>
    events.every(({ tags }) => tags?.[name] === value),
  )
  const tags = Object.fromEntries(shared)
  return events.map((event) => ({ ...event, tags, trace: event.trace && { ...event.trace, site: latest.shape } }))
}

/** Names a conversation by its first message alone, which a new system prompt leaves as it is. */
function hashFirstMessage({ trace, blocks }: TelemetryEvent): string | undefined {
  const first = trace?.spans.map(fromTrace).findLast(({ flags }) => flags & SpanFlag.first)
  return blocks.find(({ position }) => position === first?.position)?.hash
}

/** After a prompt is reworded, each open conversation pays for its history once more, and then goes on as before. */
function isRewording(own: TelemetryEvent[], all: TelemetryEvent[]): boolean {
  const heads = new Set(own.map(({ trace }) => trace && findHead(trace)?.prefix))
  const threads = new Map<string | undefined, Set<number | undefined>>()
  for (const event of all) {
    const conversation = hashFirstMessage(event)
    threads.set(conversation, (threads.get(conversation) ?? new Set()).add(event.trace?.thread))
  }
  const movedOnce = own.filter((event) => event.trace?.depth && threads.get(hashFirstMessage(event))?.size === 2)
  return heads.size <= MOST_REWORDED_HEADS && own.length - movedOnce.length < LEAST_CALLS_EXPLAINED
}

/** Finds the fault behind a jump. `input.events` are the model's latest, which show what had been sent before. */
export function* diagnoseJump(jump: Jump, input: RunInput): Steps<Finding | undefined> {
  const own = joinSites(jump.events)
  const byId = new Map([...input.events, ...own].map((event) => [event.event_id, event]))
  const events = [...byId.values()].sort((a, b) => Date.parse(a.timestamp) - Date.parse(b.timestamp))
  if (isRewording(own, events)) return undefined
  const { trace, thoughts } = own.at(-1) as TelemetryEvent
  const sites = [trace?.site, trace?.site === trace?.shape ? thoughts?.site : undefined]
  const { findings } = yield* findInsights({ ...input, events })
  return findings.find(
    ({ code, severity, site, calls }) =>
      ALARMING.has(code) &&
      severity === 'warning' &&
      sites.includes(site) &&
      calls >= LEAST_CALLS_EXPLAINED &&
      (code !== 'VENDOR_NOT_CACHING' || computeDearShare(jump.sums) >= LEAST_VENDOR_MISSES),
  )
}
