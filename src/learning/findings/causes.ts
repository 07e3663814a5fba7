import { SpanFlag, type TracePiece } from '../../core/protocol/event'
import type { FindingCode } from '../../core/protocol/insights'
import { HOUR_MS } from '../../core/util/time'
import { HEAD_FLAGS, MARKED_FLAGS } from '../../vendors/prompt/spans'
import type { Span } from '../../vendors/prompt/types'
import type { Call } from '../optimizer/calls'
import { mayMoveSystem } from '../optimizer/orders'
import { CLEAR_OF_MINIMUM } from '../optimizer/vendor-check'
import { takesMarkers } from '../planner/candidates'
import { getWritePremiums } from '../planner/classes'
import { isReordered } from '../planner/order'
import type { Group } from './groups'
import {
  computeUnreadPrice,
  countReadTokens,
  countTokens,
  describePlace,
  findHeadEnd,
  findPartEnd,
  isBlockEnd,
} from './measures'
import { getLongTtlMs, getShortTtlMs, type SentLog } from './sent-log'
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

export interface CallEvidence {
  call: Call
  group: Group
  sent: SentLog
  tokenScale: number
}

/** After a longer pause no cache could have helped, so the miss is not reported. */
const LONGEST_PAUSE_MS = 2 * HOUR_MS
/** A prefix much shorter than the minimum is not worth padding. */
const NEAR_MINIMUM = 0.4
/** Token estimates are uneven along a prompt, so a read counts as a miss only below this share of the prefix. */
const MISSED_SHARE = 0.5
/** Most of the chunk that changed is probably stable too. That is a guess, so it adds at most this share. */
const MAX_CHUNK_SHARE = 1 / 3
/** After a pause, an unread share below this may be only an error in the estimate. */
const LEAST_EXPIRED_SHARE = 0.05

const getMinimum = ({ call, tokenScale }: CallEvidence) => call.trace.rules.minTokens / tokenScale

/** The tokens up to a point in the prompt that the vendor did not read. */
const countUnread = ({ call, tokenScale }: CallEvidence, end: number) => end - countReadTokens(call, tokenScale)

/** Prices what `tokens` cost beyond a read. It counts no more tokens than the vendor really left unread. */
function priceUnread(given: CallEvidence, code: FindingCode, place: string, tokens: number): Waste {
  const { call } = given
  const lost = Math.max(0, Math.min(tokens, countUnread(given, countTokens(call))))
  return { code, place, cost: lost * (computeUnreadPrice(call) - call.trace.rules.readPrice) }
}

/** Counts the tokens of earlier turns that a recent call also sent, but behind a different prefix. */
function countDisplacedHistory({ call, sent }: CallEvidence): number {
  const previousTurn = call.spans.findLast(({ flags }) => flags & SpanFlag.previousTurn)
  if (!previousTurn || sent.hasPrefix(previousTurn) || !sent.findPreviousTurn(call)) return 0
  return previousTurn.tokens - (findHeadEnd(call)?.tokens ?? 0)
}

/** A conversation that has grown since its last call has dropped no turn. */
const hasGrown = ({ call, sent }: CallEvidence) =>
  call.trace.depth > (sent.findPreviousTurn(call)?.trace.depth ?? Infinity)

/** The tokens of a piece that is one chunk of a longer paragraph, or 0 for any other piece. */
function countChunkTokens(pieces: TracePiece[], at: number): number {
  const [piece, next] = [pieces[at], pieces[at + 1]]
  return piece && next && piece[1] > 0 && piece[0] === next[0] && piece[1] === next[1] ? piece[3] : 0
}

/** Finds a change in the prompt's opening, and prices the stable text behind it that could not be read. */
function findChangingPrefix(given: CallEvidence): Waste | undefined {
  const { call, group, sent, tokenScale } = given
  const changed = call.spans.find((span) => isBlockEnd(span) && !sent.hasPrefix(span))
  if (!changed || !(changed.flags & (HEAD_FLAGS | SpanFlag.first))) return undefined
  const pieces = (call.trace.pieces ?? []).filter(([position]) => position >= changed.position)
  const firstUnsteady = pieces.findIndex(([position, , hash]) => !group.isSteady(position, hash))
  // The number of tools may have changed even where every piece is steady, so all their pieces count as behind it.
  const isInTools = (changed.flags & SpanFlag.tools) !== 0
  const [position = changed.position, paragraph = 0] = (isInTools ? undefined : pieces[firstUnsteady]) ?? []
  const start = isInTools ? 0 : firstUnsteady < 0 ? pieces.length : firstUnsteady

  let behind = changed.flags & HEAD_FLAGS || hasGrown(given) ? countDisplacedHistory(given) : 0
  for (const [at, , hash, tokens] of pieces.slice(start)) {
    if (group.isSteady(at, hash) && sent.hasPiece(call, hash)) behind += tokens
  }
  if (behind === 0) return undefined
  behind += Math.min(countChunkTokens(pieces, start), MAX_CHUNK_SHARE * behind)
  const known = call.spans.findLast((span) => sent.hasPrefix(span))
  const blockStart = call.spans.findLast((span) => isBlockEnd(span) && span.position < changed.position)?.tokens ?? 0
  const steadyOpening = pieces.slice(0, start).reduce((tokens, piece) => tokens + piece[3], blockStart)
  const [knownTokens, minimum] = [known?.tokens ?? 0, getMinimum(given)]
  const ahead = Math.max(knownTokens, steadyOpening)
  if (ahead + behind < minimum) return undefined
  // The text ahead of the change is lost too, unless it is long enough to be cached by itself.
  const cacheable = knownTokens >= minimum ? knownTokens : countReadTokens(call, tokenScale)
  const isKnownInBlock = known?.position === position && known.paragraph > 0
  const afterKnown = isKnownInBlock ? known.paragraph + (known.flags & SpanFlag.line ? 0 : 1) : 0
  const flags = (call.spans.find((span) => span.position === position) ?? changed).flags & ~SpanFlag.line
  const place = describePlace(call, { position, flags, paragraph: Math.max(paragraph, afterKnown) })
  return priceUnread(given, 'CHANGING_PREFIX', place, behind + Math.max(0, ahead - cacheable))
}

/** Finds a changing system block that Garner moved back, and names it by its place in the caller's order. */
function findMovedBlock({ call, sent }: CallEvidence): Waste | undefined {
  const { system } = call.trace
  const isOld = system?.moved ? system.blocks.map(([id]) => sent.hasSystemBlock(call, id)) : []
  const firstNew = isOld.indexOf(false)
  if (firstNew < 0 || !isOld.includes(true, firstNew)) return undefined
  return { code: 'CHANGING_PREFIX', place: `system block ${firstNew + 1}`, cost: 0, isHandled: true }
}

function findShuffledTools(given: CallEvidence): Waste | undefined {
  const { call, sent } = given
  if (!sent.hadToolsInOtherOrder(call)) return undefined
  const repeated = (findHeadEnd(call)?.tokens ?? 0) + countDisplacedHistory(given)
  if (repeated < getMinimum(given)) return undefined
  if (call.trace.tools?.sorted) return { code: 'SHUFFLED_TOOLS', place: 'tools', cost: 0, isHandled: true }
  // Claude does not bind the order of tools, so its thinking never keeps them from being sorted.
  const isHeld = isHeldForThinking(call) && call.trace.rules.caching !== 'markers'
  return priceUnread(given, isHeld ? 'REWRITE_HELD_BACK' : 'SHUFFLED_TOOLS', 'tools', countUnread(given, repeated))
}

function findTrimmedHistory(given: CallEvidence): Waste | undefined {
  const head = findHeadEnd(given.call)
  const history = !head || given.sent.hasPrefix(head) ? countDisplacedHistory(given) : 0
  return history > 0 ? priceUnread(given, 'TRIMMED_HISTORY', 'earlier turns', history) : undefined
}

/** An observed call's hashes describe Garner's order, which was never sent, so no read was due from the vendor. */
const isOrderUnsent = ({ event, trace }: Call) => event.observed && isReordered(trace)

/** Explains why a prefix that had been sent before was not read. */
function findMissedPrefix(given: CallEvidence): Waste | undefined {
  const { call, sent, tokenScale } = given
  const { rules, expected } = call.trace
  const canBeStored = (span: Span) => isBlockEnd(span) || span.flags & SpanFlag.cut || rules.caching === 'automatic'
  const span = call.spans.findLast(
    (span) => canBeStored(span) && sent.measureGap(call, span) <= Math.max(LONGEST_PAUSE_MS, getLongTtlMs(call)),
  )
  const read = countReadTokens(call, tokenScale)
  if (!span || !call.usage) return undefined
  const blame = (code: FindingCode, tokens = span.tokens - read) =>
    priceUnread(given, code, describePlace(call, span), tokens)
  const isWarm = sent.measureGap(call, span) <= getShortTtlMs(call)
  const minimum = getMinimum(given)

  if (span.tokens < minimum) {
    // Padding the prefix up to the minimum would add tokens to every read, which takes this much off the saving.
    const padding = ((minimum - span.tokens) * rules.readPrice) / (1 - rules.readPrice)
    return isWarm && read === 0 && span.tokens >= NEAR_MINIMUM * minimum
      ? blame('BELOW_MINIMUM', span.tokens - padding)
      : undefined
  }
  if (!isWarm) return span.tokens - read > LEAST_EXPIRED_SHARE * span.tokens ? blame('EXPIRED_IN_PAUSE') : undefined
  if (read >= MISSED_SHARE * span.tokens || span.tokens < CLEAR_OF_MINIMUM * minimum) return undefined
  const entry = sent.findEntry(span)
  // A call that was held has waited for the writer, so its miss has another cause.
  if (entry && call.at < entry.readyAt && !call.event.held_ms) {
    // `stagger` waits only for a marked write of its own process.
    const isOwnBurst = span.idle >= 0 && span.idle <= rules.short.seconds
    if (call.trace.stagger || !isOwnBurst || !takesMarkers(rules)) return blame('COLD_BURST')
    const waste = blame('STAGGER_OFF')
    // Where the first call did not write, it would now have to. The second call's saving pays for that.
    const premium = entry.uses === 1 && !sent.wasStored(span) ? (span.tokens - read) * getWritePremiums(rules).short : 0
    return { ...waste, cost: Math.max(0, waste.cost - premium) }
  }
  const wasReadDue =
    rules.caching === 'automatic'
      ? sent.wasStored(span) && !isOrderUnsent(call)
      : sent.vendor.isFailing || (expected?.read ?? 0) / tokenScale > 2 * read
  return wasReadDue ? blame('VENDOR_NOT_CACHING') : undefined
}

function findHeldBackCut(given: CallEvidence): Waste | undefined {
  const { call, sent } = given
  if (call.trace.rewritable || call.trace.free_markers <= 0) return undefined
  const span = call.spans.findLast((span) => sent.measureGap(call, span) <= getShortTtlMs(call))
  if (!span || !(span.flags & SpanFlag.cuttable) || span.flags & SpanFlag.cut) return undefined
  if (span.tokens < getMinimum(given)) return undefined
  const waste = priceUnread(given, 'REWRITE_HELD_BACK', describePlace(call, span), countUnread(given, span.tokens))
  return { uncut: span.prefix, ...waste }
}

/** What the call could have read if its first new system block had been moved behind the steady ones. */
function findHeldBackOrder(given: CallEvidence): Waste | undefined {
  const { call, group, sent, tokenScale } = given
  const { system } = call.trace
  const toolsEnd = findPartEnd(call, SpanFlag.tools)
  const isHeld = !mayMoveSystem(call.trace) || (isHeldForThinking(call) && !system?.moved)
  if (!system || !isHeld || (toolsEnd && !sent.hasPrefix(toolsEnd))) return undefined
  const firstNew = system.blocks.findIndex(([id]) => !sent.hasSystemBlock(call, id))
  if (firstNew < 0) return undefined

  let [ahead, behind] = [toolsEnd?.tokens ?? 0, 0]
  for (const [at, [id, tokens]] of system.blocks.entries()) {
    if (at < firstNew) ahead += tokens
    else if (group.isSteadySystemBlock(id) && sent.hasSystemBlock(call, id)) behind += tokens
  }
  const minimum = getMinimum(given)
  if (behind === 0 || ahead + behind < minimum) return undefined
  // What stands ahead of the change gains from the move only where it is too short to be cached by itself.
  const cachedAnyway = Math.max(ahead >= minimum ? ahead : 0, countReadTokens(call, tokenScale))
  const code = mayMoveSystem(call.trace) ? 'REWRITE_HELD_BACK' : 'ORDER_HELD_BACK'
  return priceUnread(given, code, `system block ${firstNew + 1}`, ahead + behind - cachedAnyway)
}

/** Lists why a call paid too much. No token may be counted twice, so a cause hides or reduces those that overlap it. */
export function findWaste(given: CallEvidence): Waste[] {
  if (given.call.trace.rules.caching === 'none') return []
  const shuffled = findShuffledTools(given)
  if (shuffled?.cost) return [shuffled]
  const [changing, moved] = [findChangingPrefix(given), findMovedBlock(given)]
  if (changing?.place.startsWith('system') && moved) changing.place = moved.place
  const held = findHeldBackOrder(given)
  // What a new order would save is counted once. The rest, such as history behind the change, stays with the change.
  if (changing && held) changing.cost = Math.max(0, changing.cost - held.cost)
  const missed = (held?.code === 'REWRITE_HELD_BACK' ? undefined : findHeldBackCut(given)) ?? findMissedPrefix(given)
  const isShortForTheChange = (changing || held) && missed?.code === 'BELOW_MINIMUM'
  const change = changing ?? findTrimmedHistory(given)
  const causes = [shuffled, moved, held, change, isShortForTheChange ? undefined : missed]
  return causes.filter((waste) => waste !== undefined)
}

/** Prices the premium for what a call wrote and no later call read. `all` must hold the whole window. */
export function findUnreadWrite(call: Call, all: SentLog, tokenScale: number, now: number): Waste | undefined {
  const { usage } = call
  const written = usage?.cache_write_tokens ?? 0
  if (!usage || written === 0) return undefined
  const ttlMs = usage.cache_write_long_tokens > 0 ? getLongTtlMs(call) : getShortTtlMs(call)
  if (now - call.at < ttlMs) return undefined
  const end = call.spans.findLast(({ flags }) => flags & MARKED_FLAGS) ?? findPartEnd(call, ~0)
  const reused = call.spans.findLast(
    (span) => (isBlockEnd(span) || span.flags & SpanFlag.cut) && (all.findEntry(span)?.lastUsed ?? 0) > call.at,
  )
  const tokens = Math.min(written / tokenScale, (end?.tokens ?? 0) - (reused?.tokens ?? 0))
  if (!end || tokens <= 0) return undefined
  const premium = getWritePremiums(call.trace.rules)
  const cost = tokens * (premium.short + (premium.long * usage.cache_write_long_tokens) / written)
  return { code: 'UNREAD_WRITES', place: describePlace(call, end), cost }
}
