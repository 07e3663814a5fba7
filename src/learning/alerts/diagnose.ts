import { SpanFlag, type TelemetryEvent } from '../../core/protocol/event'
import type { Finding, FindingCode } from '../../core/protocol/insights'
import { fromTrace } from '../../vendors/prompt/spans'
import { diagnoseCalls, type RunInput } from '../findings'
import type { Steps } from '../optimizer/calls'
import { computeDearShare, findHead, type Jump } from './watch'

/** The faults that a deploy brings. Pauses and bursts come and go with the traffic, and raise no alert. */
const ALARMING = new Set<FindingCode>([
  'CHANGING_PREFIX',
  'SHUFFLED_TOOLS',
  'TRIMMED_HISTORY',
  'BELOW_MINIMUM',
  'REWRITE_HELD_BACK',
  'ORDER_HELD_BACK',
  'SETTING_CHANGED',
])
/** Any vendor misses now and then, so these raise an alert only when nearly every call is dear. */
const MISSES = { codes: ['VENDOR_NOT_CACHING', 'UNEXPLAINED'], leastShare: 0.8 }
/** A prompt that was reworded has changed once, which explains one call and no more. */
const LEAST_CALLS_EXPLAINED = 6
/** The old wording, the new one, and a correction. A clock makes many more. */
const MOST_REWORDED_HEADS = 3

const readTime = ({ timestamp }: TelemetryEvent) => Date.parse(timestamp)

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
  const events = [...byId.values()].sort((a, b) => readTime(a) - readTime(b))
  if (isRewording(own, events)) return undefined
  const { trace, thoughts } = own.at(-1) as TelemetryEvent
  const sites = [trace?.site, trace?.site === trace?.shape ? thoughts?.site : undefined]
  const isAlarming = (code: FindingCode) =>
    ALARMING.has(code) || (MISSES.codes.includes(code) && computeDearShare(jump.sums) >= MISSES.leastShare)
  const findings = yield* diagnoseCalls({ ...input, events }, Math.min(...own.map(readTime)))
  return findings.find(
    ({ code, site, calls }) => isAlarming(code) && sites.includes(site) && calls >= LEAST_CALLS_EXPLAINED,
  )
}
