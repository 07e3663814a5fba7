import { premiumsOf } from '../../planner/classes'
import { HEAD_FLAGS, MARKED_FLAGS } from '../../prompt/spans'
import type { Span } from '../../prompt/types'
import { SpanFlag } from '../../protocol/event'
import type { FindingCode } from '../../protocol/insights'
import type { Call } from '../calls'
import { CLEAR_OF_MINIMUM } from '../vendor-check'
import type { Group } from './groups'
import { endOf, headOf, isBlockEnd, placeIn, readOf, totalOf } from './landmarks'
import { longMsOf, type Past, shortMsOf } from './past'

/** Why one call paid more than it had to. */
export interface Waste {
  code: FindingCode
  place: string
  /** In estimated tokens at the input price. */
  cost: number
}

export interface Case {
  call: Call
  group: Group
  past: Past
  tokenScale: number
}

/** After a longer pause than this, nothing short of another schedule would help. */
const LONGEST_PAUSE_MS = 2 * 3_600_000
/** A prefix much shorter than the minimum is not worth padding. */
const NEAR_MINIMUM = 0.4
/** Estimates are uneven along a prompt, so a read counts as missed only when it is well short. */
const MISSED_SHARE = 0.5

const minimumOf = ({ call, tokenScale }: Case) => call.trace.rules.minTokens / tokenScale

/** What `tokens` cost beyond a read. No more is blamed than the vendor really left unread. */
function unread({ call, tokenScale }: Case, code: FindingCode, place: string, tokens: number): Waste {
  const lost = Math.max(0, Math.min(tokens, totalOf(call) - readOf(call, tokenScale)))
  return { code, place, cost: lost * (1 - call.trace.rules.readPrice) }
}

/** The earlier turns, where a recent call sent them under another prefix. */
function displacedHistory({ call, past }: Case): number {
  const previousTurn = call.spans.findLast(({ flags }) => flags & SpanFlag.previousTurn)
  if (!previousTurn || past.knows(previousTurn) || !past.isContinuedBy(call)) return 0
  return previousTurn.tokens - (headOf(call)?.tokens ?? 0)
}

function changingPrefix(given: Case): Waste | undefined {
  const { call, group, past } = given
  const changed = call.spans.find((span) => isBlockEnd(span) && !past.knows(span))
  if (!changed || !(changed.flags & (HEAD_FLAGS | SpanFlag.first))) return undefined
  const pieces = (call.trace.pieces ?? []).filter(([position]) => position >= changed.position)
  const start =
    changed.flags & SpanFlag.tools ? 0 : pieces.findIndex(([position, , hash]) => !group.isSteady(position, hash))
  const [position = changed.position, paragraph = 0] =
    (changed.flags & SpanFlag.tools ? undefined : pieces[start]) ?? []

  let stable = changed.flags & HEAD_FLAGS ? displacedHistory(given) : 0
  for (const [at, , hash, tokens] of start < 0 ? [] : pieces.slice(start)) {
    if (group.isSteady(at, hash) && past.hasPiece(call, hash)) stable += tokens
  }
  const known = call.spans.findLast((span) => past.knows(span))
  if (stable === 0 || stable + (known?.tokens ?? 0) < minimumOf(given)) return undefined
  const afterKnown = known?.position === position && known.paragraph > 0 ? known.paragraph + 1 : 0
  const flags = call.spans.find((span) => span.position === position)?.flags ?? changed.flags
  return unread(
    given,
    'CHANGING_PREFIX',
    placeIn(call, { position, flags, paragraph: Math.max(paragraph, afterKnown) }),
    stable,
  )
}

function shuffledTools(given: Case): Waste | undefined {
  const { call, past, tokenScale } = given
  if (!past.hadToolsInOtherOrder(call)) return undefined
  const repeated = (headOf(call)?.tokens ?? 0) + displacedHistory(given)
  if (repeated < minimumOf(given)) return undefined
  if (call.trace.tools?.sorted) return { code: 'SHUFFLED_TOOLS', place: 'tools', cost: 0 }
  return unread(given, 'SHUFFLED_TOOLS', 'tools', repeated - readOf(call, tokenScale))
}

function trimmedHistory(given: Case): Waste | undefined {
  const head = headOf(given.call)
  const history = !head || given.past.knows(head) ? displacedHistory(given) : 0
  return history > 0 ? unread(given, 'TRIMMED_HISTORY', 'earlier turns', history) : undefined
}

/** A prefix that had been sent before, and was not read. */
function missedPrefix(given: Case): Waste | undefined {
  const { call, past, tokenScale } = given
  const { rules, expected } = call.trace
  const canBeStored = (span: Span) => isBlockEnd(span) || span.flags & SpanFlag.cut || rules.caching === 'automatic'
  const span = call.spans.findLast(
    (span) => canBeStored(span) && past.gapOf(call, span) <= Math.max(LONGEST_PAUSE_MS, longMsOf(call)),
  )
  const read = readOf(call, tokenScale)
  if (!span || !call.event.usage) return undefined
  const blame = (code: FindingCode, tokens = span.tokens - read) => unread(given, code, placeIn(call, span), tokens)
  const isWarm = past.gapOf(call, span) <= shortMsOf(call)
  const minimum = minimumOf(given)

  if (span.tokens < minimum) {
    const padding = ((minimum - span.tokens) * rules.readPrice) / (1 - rules.readPrice)
    return isWarm && read === 0 && span.tokens >= NEAR_MINIMUM * minimum
      ? blame('BELOW_MINIMUM', span.tokens - padding)
      : undefined
  }
  if (!isWarm) return span.tokens - read > 0.05 * span.tokens ? blame('EXPIRED_IN_PAUSE') : undefined
  if (read >= MISSED_SHARE * span.tokens || span.tokens < CLEAR_OF_MINIMUM * minimum) return undefined
  const use = past.useOf(span)
  if (use && call.at < use.readyAt) return blame('COLD_BURST')
  const wasDue =
    rules.caching === 'automatic'
      ? use?.isStored
      : past.vendor.isFailing || (expected?.read ?? 0) / tokenScale > 2 * read
  return wasDue ? blame('VENDOR_NOT_CACHING') : undefined
}

function heldBackCut(given: Case): Waste | undefined {
  const { call, past, tokenScale } = given
  if (call.trace.rewritable || call.trace.free_markers <= 0) return undefined
  const span = call.spans.findLast((span) => past.gapOf(call, span) <= shortMsOf(call))
  if (!span || !(span.flags & SpanFlag.cuttable) || span.tokens < minimumOf(given)) return undefined
  return unread(given, 'REWRITE_HELD_BACK', placeIn(call, span), span.tokens - readOf(call, tokenScale))
}

/** A prefix is lost in one way, so the first cause that explains it stands alone. */
export function wastesOf(given: Case): Waste[] {
  if (given.call.trace.rules.caching === 'none') return []
  const shuffled = shuffledTools(given)
  if (shuffled?.cost) return [shuffled]
  const causes = [shuffled, changingPrefix(given) ?? trimmedHistory(given), heldBackCut(given) ?? missedPrefix(given)]
  return causes.filter((waste) => waste !== undefined)
}

/** The premium for what a call wrote and nothing came back for. `all` must hold the whole window. */
export function unreadWrite(call: Call, all: Past, tokenScale: number, now: number): Waste | undefined {
  const { usage } = call.event
  const written = usage?.cache_write_tokens ?? 0
  if (!usage || written === 0 || now - call.at < (usage.cache_write_long_tokens > 0 ? longMsOf(call) : shortMsOf(call)))
    return undefined
  const end = call.spans.findLast(({ flags }) => flags & MARKED_FLAGS) ?? endOf(call, ~0)
  const reused = call.spans.findLast(
    (span) => (isBlockEnd(span) || span.flags & SpanFlag.cut) && (all.useOf(span)?.at ?? 0) > call.at,
  )
  const tokens = Math.min(written / tokenScale, (end?.tokens ?? 0) - (reused?.tokens ?? 0))
  if (!end || tokens <= 0) return undefined
  const premium = premiumsOf(call.trace.rules)
  const cost = tokens * (premium.short + (premium.long * usage.cache_write_long_tokens) / written)
  return { code: 'UNREAD_WRITES', place: placeIn(call, end), cost }
}
