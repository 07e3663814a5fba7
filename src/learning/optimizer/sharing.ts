import { SpanFlag, type TelemetryEvent } from '../../core/protocol/event'
import type { CacheTrainEntry } from '../../core/protocol/manifest'
import { HEAD_FLAGS } from '../../vendors/prompt/spans'
import type { Span } from '../../vendors/prompt/types'
import { CONTINUATIONS_TO_CUT } from '../planner/candidates'
import { type Call, each, type Steps } from './calls'
import { buildTree, type TreeNode } from './tree'

/** These two limits keep the manifest small. */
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
  /** Calls diverge in the lines that follow. A new process looks at those lines only if this prefix is listed. */
  hasLines: boolean
  lastCall: Call
}

/** Lists the prefixes that several calls share, or that were cut. */
export function* measureSharing(calls: Call[]): Steps<Sharing[]> {
  const openings: Span[][] = []
  const isOpening = ({ flags }: Span) => flags & (HEAD_FLAGS | SpanFlag.first)
  yield* each(calls, ({ spans }) => void openings.push(spans.filter(isOpening)))
  const nodes = yield* buildTree(openings)
  const sharing: Sharing[] = []
  yield* each(calls, (call, index) => {
    const opening = openings[index] as Span[]
    for (let at = 0; at < opening.length; at++) {
      const span = opening[at] as Span
      const { id } = nodes.get(span.prefix) as TreeNode
      sharing[id] ??= { span, uses: 0, continuations: 0, endings: 0, isCut: false, hasLines: false, lastCall: call }
      const shared = sharing[id]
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
 * Chooses cuts where many continuations follow one prefix. Workers share a cache only if they cut alike, so a cut that
 * any of them has made is adopted for all, and an old cut is dropped only when the list is full.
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

/** Counts are rounded down to a power of two, so that the manifest does not change with every call. */
const roundDownCount = (count: number) => (count < 1 ? 0 : 2 ** Math.floor(Math.log2(count)))

const keepTopEntries = (entries: CacheTrainEntry[]) =>
  entries.sort((a, b) => b.priority - a.priority || (a.hash < b.hash ? -1 : 1)).slice(0, MAX_LISTED)

/** Lists the prefixes that outlast any one conversation, so that a process that has just started knows them. */
export function listSharedPrefixes(sharing: Sharing[], shortest: number): CacheTrainEntry[] {
  const lasting = sharing.filter(({ span, continuations, endings, isCut, hasLines }) => {
    const endsHeadBlock = span.flags & HEAD_FLAGS && span.paragraph === 0
    return hasLines || (span.tokens >= shortest && (endsHeadBlock || continuations > 1 || endings > 1 || isCut))
  })
  return keepTopEntries(
    lasting.map(({ span, uses, continuations, lastCall }) => {
      const { prefix, tokens, position, paragraph } = span
      const block = paragraph === 0 ? lastCall.event.blocks.find((listed) => listed.position === position) : undefined
      const hash = block?.hash ?? prefix.toString(16)
      const forks = roundDownCount(continuations - 1)
      const roundedUses = roundDownCount(uses)
      return { hash, tokens, priority: tokens * roundedUses, position, prefix, uses: roundedUses, forks }
    }),
  )
}

/** Makes the same list from events that have no trace, by finding the leading blocks that repeat. */
export function* listSharedBlocks(events: TelemetryEvent[]): Steps<CacheTrainEntry[]> {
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
  return keepTopEntries(
    repeated.map(({ entry, uses }) => ({ ...entry, priority: entry.tokens * roundDownCount(uses) })),
  )
}
