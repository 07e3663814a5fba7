import type { Call } from '../optimizer/calls'
import { mayMoveSystem } from '../optimizer/orders'
import { CLEAR_OF_MINIMUM } from '../optimizer/vendor-check'
import { getWritePremiums } from '../planner/classes'
import { HEAD_FLAGS, MARKED_FLAGS } from '../prompt/spans'
import type { Span } from '../prompt/types'
import { SpanFlag, type TracePiece } from '../protocol/event'
import type { FindingCode } from '../protocol/insights'
import type { Group } from './groups'
import { findHeldBackOrder } from './held-order'
import { endOf, headOf, isBlockEnd, placeIn, readOf, totalOf, unreadPriceOf } from './landmarks'
import { longMsOf, type Past, shortMsOf } from './past'
import { isHeldForThinking } from './thinking'

/** Why one call paid more than it had to. */
export interface Waste {
  code: FindingCode
  place: string
  /** In estimated tokens at the input price. */
  cost: number
  /** Garner worked around it. */
  isHandled?: boolean
  /** The prefix at which a cut was held back. */
  uncut?: number
}

export type Occurrence = Waste & { call: Call }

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
/** No more is taken on trust from the slice that changed than this share of what was seen to be stable. */
const MOST_SLICE = 1 / 3

const minimumOf = ({ call, tokenScale }: Case) => call.trace.rules.minTokens / tokenScale

/** What `tokens` cost beyond a read. No more is blamed than the vendor really left unread. */
function unread({ call, tokenScale }: Case, code: FindingCode, place: string, tokens: number): Waste {
  const lost = Math.max(0, Math.min(tokens, totalOf(call) - readOf(call, tokenScale)))
  return { code, place, cost: lost * (unreadPriceOf(call) - call.trace.rules.readPrice) }
}

/** The earlier turns, where a recent call sent them under another prefix. */
function displacedHistory({ call, past }: Case): number {
  const previousTurn = call.spans.findLast(({ flags }) => flags & SpanFlag.previousTurn)
  if (!previousTurn || past.knows(previousTurn) || !past.continuedBy(call)) return 0
  return previousTurn.tokens - (headOf(call)?.tokens ?? 0)
}

/** A conversation that has grown since its last call has dropped no turn. */
const hasGrown = ({ call, past }: Case) => call.trace.depth > (past.continuedBy(call)?.trace.depth ?? Infinity)

/** The tokens of a piece that is only a slice of its paragraph. It is mostly stable, whatever changed within it. */
function sliceAt(pieces: TracePiece[], at: number): number {
  const [piece, next] = [pieces[at], pieces[at + 1]]
  return piece && next && piece[1] > 0 && piece[0] === next[0] && piece[1] === next[1] ? piece[3] : 0
}

function changingPrefix(given: Case): Waste | undefined {
  const { call, group, past, tokenScale } = given
  const changed = call.spans.find((span) => isBlockEnd(span) && !past.knows(span))
  if (!changed || !(changed.flags & (HEAD_FLAGS | SpanFlag.first))) return undefined
  const pieces = (call.trace.pieces ?? []).filter(([position]) => position >= changed.position)
  const firstUnsteady = pieces.findIndex(([position, , hash]) => !group.isSteady(position, hash))
  // Tools that are each as they were have changed in their number.
  const isInTools = (changed.flags & SpanFlag.tools) !== 0
  const [position = changed.position, paragraph = 0] = (isInTools ? undefined : pieces[firstUnsteady]) ?? []
  const start = isInTools ? 0 : firstUnsteady < 0 ? pieces.length : firstUnsteady

  let behind = changed.flags & HEAD_FLAGS || hasGrown(given) ? displacedHistory(given) : 0
  for (const [at, , hash, tokens] of pieces.slice(start)) {
    if (group.isSteady(at, hash) && past.hasPiece(call, hash)) behind += tokens
  }
  if (behind === 0) return undefined
  behind += Math.min(sliceAt(pieces, start), MOST_SLICE * behind)
  const known = call.spans.findLast((span) => past.knows(span))
  const blockStart = call.spans.findLast((span) => isBlockEnd(span) && span.position < changed.position)?.tokens ?? 0
  const steadyOpening = pieces.slice(0, start).reduce((tokens, piece) => tokens + piece[3], blockStart)
  const [knownTokens, minimum] = [known?.tokens ?? 0, minimumOf(given)]
  const ahead = Math.max(knownTokens, steadyOpening)
  if (ahead + behind < minimum) return undefined
  // What stands ahead of the change is lost to it too, unless it could have been cached by itself.
  const cacheable = knownTokens >= minimum ? knownTokens : readOf(call, tokenScale)
  const isKnownInBlock = known?.position === position && known.paragraph > 0
  const afterKnown = isKnownInBlock ? known.paragraph + (known.flags & SpanFlag.line ? 0 : 1) : 0
  const flags = (call.spans.find((span) => span.position === position) ?? changed).flags & ~SpanFlag.line
  const place = placeIn(call, { position, flags, paragraph: Math.max(paragraph, afterKnown) })
  return unread(given, 'CHANGING_PREFIX', place, behind + Math.max(0, ahead - cacheable))
}

/** Where Garner moved a changing system block behind steady ones, it is named by its place in the caller's order. */
function movedBlock({ call, past }: Case): Waste | undefined {
  const { system } = call.trace
  const isOld = system?.moved ? system.blocks.map(([id]) => past.hasSystemBlock(call, id)) : []
  const firstNew = isOld.indexOf(false)
  if (firstNew < 0 || !isOld.includes(true, firstNew)) return undefined
  return { code: 'CHANGING_PREFIX', place: `system block ${firstNew + 1}`, cost: 0, isHandled: true }
}

function shuffledTools(given: Case): Waste | undefined {
  const { call, past, tokenScale } = given
  if (!past.hadToolsInOtherOrder(call)) return undefined
  const repeated = (headOf(call)?.tokens ?? 0) + displacedHistory(given)
  if (repeated < minimumOf(given)) return undefined
  if (call.trace.tools?.sorted) return { code: 'SHUFFLED_TOOLS', place: 'tools', cost: 0, isHandled: true }
  // Claude does not bind the order of tools, so its thinking never keeps them from being sorted.
  const isHeld = isHeldForThinking(call) && call.trace.rules.caching !== 'markers'
  return unread(given, isHeld ? 'REWRITE_HELD_BACK' : 'SHUFFLED_TOOLS', 'tools', repeated - readOf(call, tokenScale))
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
  if (!span || !(span.flags & SpanFlag.cuttable) || span.flags & SpanFlag.cut) return undefined
  if (span.tokens < minimumOf(given)) return undefined
  const waste = unread(given, 'REWRITE_HELD_BACK', placeIn(call, span), span.tokens - readOf(call, tokenScale))
  return { ...waste, uncut: span.prefix }
}

function heldBackOrder(given: Case): Waste | undefined {
  const held = findHeldBackOrder(given)
  const code = mayMoveSystem(given.call.trace) ? 'REWRITE_HELD_BACK' : 'ORDER_HELD_BACK'
  return held && unread(given, code, `system block ${held.block}`, held.tokens)
}

/** A prefix is lost in one way, so the first cause that explains it stands alone. */
export function wastesOf(given: Case): Waste[] {
  if (given.call.trace.rules.caching === 'none') return []
  const shuffled = shuffledTools(given)
  if (shuffled?.cost) return [shuffled]
  const [changing, moved] = [changingPrefix(given), movedBlock(given)]
  if (changing?.place.startsWith('system') && moved) changing.place = moved.place
  const held = heldBackOrder(given)
  // What a new order would save is counted once. The rest, such as history behind the change, stays with the change.
  if (changing && held) changing.cost = Math.max(0, changing.cost - held.cost)
  const missed = (held?.code === 'REWRITE_HELD_BACK' ? undefined : heldBackCut(given)) ?? missedPrefix(given)
  const isShortForTheChange = (changing || held) && missed?.code === 'BELOW_MINIMUM'
  const causes = [shuffled, moved, held, changing ?? trimmedHistory(given), isShortForTheChange ? undefined : missed]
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
  const premium = getWritePremiums(call.trace.rules)
  const cost = tokens * (premium.short + (premium.long * usage.cache_write_long_tokens) / written)
  return { code: 'UNREAD_WRITES', place: placeIn(call, end), cost }
}
