import { CONTINUATIONS_TO_CUT } from '../planner/candidates'
import { HEAD_FLAGS } from '../prompt/spans'
import type { Span } from '../prompt/types'
import { SpanFlag, type TelemetryEvent } from '../protocol/event'
import type { CacheTrainEntry } from '../protocol/manifest'
import { type Call, each, type Steps } from './calls'
import { treeOf } from './tree'

const MAX_CUTS = 1024
const MAX_LISTED = 512

/** How one prefix of the prompt's opening is shared. */
interface Sharing {
  span: Span
  uses: number
  continuations: number
  /** Requests that end here. */
  endings: number
  /** Some process has cut here. */
  isCut: boolean
  /** A process looked at the lines that follow. One that has just started looks there only if this prefix is listed. */
  hasLines: boolean
  lastCall: Call
}

export function* sharingOf(calls: Call[]): Steps<Sharing[]> {
  const openings: Span[][] = []
  yield* each(
    calls,
    ({ spans }) => void openings.push(spans.filter(({ flags }) => flags & (HEAD_FLAGS | SpanFlag.first))),
  )
  const nodes = yield* treeOf(openings)
  const sharing: Sharing[] = []
  yield* each(calls, (call, index) => {
    const opening = openings[index] as Span[]
    for (const [at, span] of opening.entries()) {
      const node = nodes.get(span.prefix)
      if (!node) continue
      sharing[node.id] ??= {
        span,
        uses: 0,
        continuations: 0,
        endings: 0,
        isCut: false,
        hasLines: false,
        lastCall: call,
      }
      const shared = sharing[node.id] as Sharing
      shared.uses++
      shared.lastCall = call
      shared.isCut ||= (span.flags & SpanFlag.cut) !== 0
      shared.hasLines ||= span.forks > 0 && ((opening[at + 1]?.flags ?? 0) & SpanFlag.line) !== 0
      if (span === call.spans.at(-1)) shared.endings++
    }
  })
  yield* each([...nodes.values()], ({ parent }) => {
    if (parent) (sharing[parent.id] as Sharing).continuations++
  })
  return sharing.filter(({ uses, isCut }) => uses > 1 || isCut)
}

/**
 * Cuts where many continuations follow one prefix. A cut changes the prefix, so one that any process has made is taken up
 * by all, and an old one goes only when there is no more room.
 */
export function adoptCuts(sharing: Sharing[], current: number[], shortest: number): number[] {
  const wanted = sharing
    .filter(({ span, continuations, isCut }) => {
      const isFork = continuations >= CONTINUATIONS_TO_CUT && span.tokens >= shortest
      return span.flags & SpanFlag.cuttable && (isCut || isFork)
    })
    .sort((a, b) => b.uses * b.span.tokens - a.uses * a.span.tokens)
    .map(({ span }) => span.prefix)
  return [...new Set([...wanted, ...current])].slice(0, MAX_CUTS).sort((a, b) => a - b)
}

/** Counts are rounded down to a power of two, so that the list changes only when something has. */
const roughly = (count: number) => (count < 1 ? 0 : 2 ** Math.floor(Math.log2(count)))

const topEntries = (entries: CacheTrainEntry[]) =>
  entries.sort((a, b) => b.priority - a.priority || (a.hash < b.hash ? -1 : 1)).slice(0, MAX_LISTED)

/** The prefixes that outlast any one conversation, for a process that has just started. */
export function sharedPrefixes(sharing: Sharing[], shortest: number): CacheTrainEntry[] {
  const lasting = sharing.filter(({ span, continuations, endings, isCut, hasLines }) => {
    const endsHeadBlock = span.flags & HEAD_FLAGS && span.paragraph === 0
    return hasLines || (span.tokens >= shortest && (endsHeadBlock || continuations > 1 || endings > 1 || isCut))
  })
  return topEntries(
    lasting.map(({ span, uses, continuations, lastCall }) => {
      const { prefix, tokens, position, paragraph } = span
      const block = paragraph === 0 ? lastCall.event.blocks.find((listed) => listed.position === position) : undefined
      const hash = block?.hash ?? prefix.toString(16)
      const forks = roughly(continuations - 1)
      return { hash, tokens, priority: tokens * roughly(uses), position, prefix, uses: roughly(uses), forks }
    }),
  )
}

/** The same list from events with the base fields only: the leading blocks that repeat. */
export function* sharedBlocks(events: TelemetryEvent[]): Steps<CacheTrainEntry[]> {
  const counts = new Map<string, { entry: CacheTrainEntry; uses: number }>()
  yield* each(events, ({ trace, blocks }) => {
    if (trace) return
    let tokens = 0
    for (const { hash, position, tokens: own } of blocks.toSorted((a, b) => a.position - b.position)) {
      tokens += own
      const key = `${position} ${hash}`
      const count = counts.get(key) ?? { entry: { hash, tokens, priority: 0, position }, uses: 0 }
      counts.set(key, count)
      if (++count.uses === 1) break
    }
  })
  const repeated = [...counts.values()].filter(({ uses }) => uses > 1)
  return topEntries(repeated.map(({ entry, uses }) => ({ ...entry, priority: entry.tokens * roughly(uses) })))
}
