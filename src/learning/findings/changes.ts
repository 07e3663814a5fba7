/** Finds what changed between a call and those before it, and the stable tokens that were paid for again behind it. */

import { SpanFlag, type TracePiece } from '../../core/protocol/event'
import { HEAD_FLAGS } from '../../vendors/prompt/spans'
import type { Span } from '../../vendors/prompt/types'
import type { Call } from '../optimizer/calls'
import { mayMoveSystem } from '../optimizer/orders'
import {
  countHead,
  countReadTokens,
  countTokens,
  describePlace,
  findBlockHash,
  findHeadEnd,
  findPartEnd,
  findPreviousTurnEnd,
  isBlockEnd,
  listOpening,
} from './measures'
import { getLongTtlMs, getShortTtlMs } from './sent-log'
import { isHeldForThinking } from './thinking'
import { type CallEvidence, countUnread, getMinimum, NEAR_MINIMUM, priceUnread, type Waste } from './waste'

/** Most of the chunk that changed is probably stable too. That is a guess, so it adds at most this share. */
const MAX_CHUNK_SHARE = 1 / 3
/** Hashes of pieces show at least this share of a prompt's stable text. */
const SEEN_SHARE = 0.8
/** A trim that keeps less than this share of the history is the large step that every long conversation needs. */
const LARGE_STEP_KEEPS = 2 / 3

/** Earlier turns that the conversation's previous call also sent, but behind a different prefix. */
interface Displaced {
  previous: Call | undefined
  /** How many of their tokens were not read. */
  tokens: number
}

/** Whether Garner could mark the stable start of a block. Vendors that cache by themselves may read only whole blocks. */
const canCutBlocks = ({ trace }: Call) => trace.free_markers > 0

/** The tokens in the whole blocks that open the prompt and had been sent before. */
const countKnown = ({ call, sent }: CallEvidence) =>
  call.spans.findLast((span) => isBlockEnd(span) && sent.hasPrefix(span))?.tokens ?? 0

/** Where even the head was not read, the turns ahead of a change in the history would have been missed without it. */
function countUnchanged(given: CallEvidence): number {
  const head = countHead(given.call)
  const isHeadMissed = head >= getMinimum(given) && countReadTokens(given.call, given.tokenScale) === 0
  return isHeadMissed ? Math.max(head, countKnown(given)) : head
}

function findDisplacedHistory({ call, sent, tokenScale, isSampled }: CallEvidence): Displaced | undefined {
  const [head, end] = [findHeadEnd(call), findPreviousTurnEnd(call)]
  if (!end || sent.hasPrefix(end)) return undefined
  const previous = sent.findPreviousTurn(call)
  // A new head makes a conversation look new, so a sample seldom holds its previous call.
  if (!previous && !(isSampled && head && !sent.hasPrefix(head))) return undefined
  const start = Math.max(countHead(call), countReadTokens(call, tokenScale))
  return { previous, tokens: Math.max(0, end.tokens - start) }
}

/** Undefined where the two calls have the same settings. */
function nameChangedSettings(call: Call, earlier: Call | undefined): string | undefined {
  const [now, was] = [call.trace.settings ?? {}, earlier?.trace.settings ?? {}]
  const names = earlier ? Object.keys({ ...now, ...was }).filter((name) => now[name] !== was[name]) : []
  return names.sort().join(' and ') || undefined
}

/** Whether the tools or the system prompt differ in their text. A prefix can't tell, since settings change it too. */
function hasOtherHead(call: Call, earlier: Call | undefined): boolean {
  if (!earlier) return false
  const differs = ({ flags, position }: Span) =>
    flags & SpanFlag.system && findBlockHash(call, position) !== findBlockHash(earlier, position)
  return call.trace.tools?.set !== earlier.trace.tools?.set || listOpening(call).some(differs)
}

/** Finds opening blocks that a recent call sent word for word, but under other settings. */
function findResetOpening(given: CallEvidence, displaced: Displaced | undefined) {
  const { call, sent, tokenScale } = given
  const opening = listOpening(call)
  const at = opening.findIndex((span) => sent.measureGap(call, span) > getShortTtlMs(call))
  const cold = opening[at]
  const earlier = cold && sent.findSameBlock(call, cold)
  const setting = nameChangedSettings(call, earlier)
  if (!cold || !earlier || !setting || call.at - earlier.at >= sent.measureGap(call, cold)) return undefined
  const differs = ({ position }: Span) => findBlockHash(call, position) !== findBlockHash(earlier, position)
  const next = opening.findIndex((span, index) => index > at && differs(span))
  const same = opening.at(next < 0 ? -1 : next - 1) as Span
  const end = (displaced && findPreviousTurnEnd(call)) || same
  if (end.tokens < getMinimum(given)) return undefined
  const start = opening[at - 1]?.tokens ?? 0
  const tokens = end.tokens - Math.max(start, countReadTokens(call, tokenScale))
  return { changes: [{ ...priceUnread(given, 'SETTING_CHANGED', 'settings', tokens), setting }], unchanged: start }
}

/** Names the first tool that is new by its place in the caller's list, or else the first that has gone. */
function nameChangedTool({ call, sent }: CallEvidence, earlier: Call | undefined): string {
  const listTools = (each: Call | undefined) => {
    const end = each && findPartEnd(each, SpanFlag.tools)
    return end && sent.describeBlock(each, end).tools
  }
  const [now, was] = [listTools(call), listTools(earlier)]
  if (!now || !was) return 'tools'
  const added = now.findIndex((hash) => !was.includes(hash))
  const removed = was.findIndex((hash) => !now.includes(hash))
  if (added >= 0) return `tool ${added + 1}`
  return removed >= 0 ? `tool ${removed + 1}, which was removed` : 'tools'
}

/** Finds where a conversation's head has changed to one that is not new, since another call has already sent it. */
function findSwappedHead(given: CallEvidence, { previous, tokens }: Displaced): Waste | undefined {
  const { call, sent } = given
  const head = findHeadEnd(call)
  if (!previous || !head || !sent.hasPrefix(head) || head.prefix === findHeadEnd(previous)?.prefix) return undefined
  const [now, was] = [listOpening(call), listOpening(previous)]
  const at = now.findIndex(({ prefix }, index) => prefix !== was[index]?.prefix)
  const [span = head, other = head] = [now[at], was[at]]
  if ((span.flags | other.flags) & SpanFlag.tools)
    return priceUnread(given, 'CHANGING_PREFIX', nameChangedTool(given, previous), tokens)
  const before = sent.describeBlock(previous, other).pieces
  const piece =
    before.length > 0 && sent.describeBlock(call, span).pieces.find(([, , hash], index) => hash !== before[index]?.[2])
  const place = describePlace(call, span.flags & HEAD_FLAGS ? { ...span, paragraph: piece ? piece[1] : 0 } : head)
  return priceUnread(given, 'CHANGING_PREFIX', place, tokens)
}

/** The tokens of a piece that is one chunk of a longer paragraph, or 0 for any other piece. */
function countChunkTokens(pieces: TracePiece[], at: number): number {
  const [piece, next] = [pieces[at], pieces[at + 1]]
  return piece && next && piece[1] > 0 && piece[0] === next[0] && piece[1] === next[1] ? piece[3] : 0
}

/** Finds a change in the prompt's opening, and prices the stable text and the history behind it. */
function findChangingPrefix(given: CallEvidence, displaced: Displaced | undefined): Waste | undefined {
  const { call, group, sent, tokenScale } = given
  const changed = call.spans.find((span) => isBlockEnd(span) && !sent.hasPrefix(span))
  if (!changed || !(changed.flags & (HEAD_FLAGS | SpanFlag.first))) return undefined
  const pieces = (call.trace.pieces ?? []).filter(([position]) => position >= changed.position)
  const firstUnsteady = pieces.findIndex(([position, , hash]) => !group.isSteady(position, hash))
  // The number of tools may have changed even where every piece is steady, so all their pieces count as behind it.
  const isInTools = (changed.flags & SpanFlag.tools) !== 0
  const [position = changed.position, paragraph = 0] = (isInTools ? undefined : pieces[firstUnsteady]) ?? []
  const start = isInTools ? 0 : firstUnsteady < 0 ? pieces.length : firstUnsteady

  // A conversation that has grown since its last call has dropped no turn, so its first message was edited.
  const hasGrown = call.trace.depth > (displaced?.previous?.trace.depth ?? Infinity)
  let behind = changed.flags & HEAD_FLAGS || hasGrown ? (displaced?.tokens ?? 0) : 0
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
  if (ahead + behind < NEAR_MINIMUM * minimum) return undefined
  // The text ahead of the change is lost too, unless it is long enough to be cached by itself, and can be.
  const read = countReadTokens(call, tokenScale)
  const kept = canCutBlocks(call) ? knownTokens : Math.max(read, blockStart)
  const cacheable = kept >= minimum ? kept : read
  const isKnownInBlock = known?.position === position && known.paragraph > 0
  const afterKnown = isKnownInBlock ? known.paragraph + (known.flags & SpanFlag.line ? 0 : 1) : 0
  const flags = (call.spans.find((span) => span.position === position) ?? changed).flags & ~SpanFlag.line
  const place = isInTools
    ? nameChangedTool(given, displaced?.previous ?? group.findCallBefore(call))
    : describePlace(call, { position, flags, paragraph: Math.max(paragraph, afterKnown) })
  // The piece that changed is mostly stable too, so a prompt that seems a little too short may not be.
  const isShort = ahead + behind < (changed.tokens >= minimum ? SEEN_SHARE : 1) * minimum
  return priceUnread(
    given,
    isShort ? 'BELOW_MINIMUM' : 'CHANGING_PREFIX',
    place,
    behind + Math.max(0, ahead - cacheable),
  )
}

/** Finds a changing system block that Garner moved back, and names it by its place in the caller's order. */
function findMovedBlock({ call, sent }: CallEvidence): Waste | undefined {
  const { system } = call.trace
  const isOld = system?.moved ? system.blocks.map(([id]) => sent.hasSystemBlock(call, id)) : []
  const firstNew = isOld.indexOf(false)
  if (firstNew < 0 || !isOld.includes(true, firstNew)) return undefined
  return { code: 'CHANGING_PREFIX', place: `system block ${firstNew + 1}`, cost: 0, isHandled: true }
}

function findShuffledTools(given: CallEvidence, displaced: Displaced | undefined): Waste | undefined {
  const { call, sent } = given
  const [now, was] = [call.trace.tools, displaced?.previous?.trace.tools]
  const isShuffled = was ? was.set === now?.set && was.order !== now.order : sent.hadToolsInOtherOrder(call)
  const repeated = (displaced ? findPreviousTurnEnd(call) : findHeadEnd(call))?.tokens ?? 0
  if (!isShuffled || repeated < getMinimum(given)) return undefined
  // A conversation that began before Garner sorted its tools has paid for the new order all the same.
  if (now?.sorted && was?.sorted !== false) return { code: 'SHUFFLED_TOOLS', place: 'tools', cost: 0, isHandled: true }
  // Claude does not bind the order of tools, so its thinking never keeps them from being sorted.
  const isHeld = isHeldForThinking(call) && call.trace.rules.caching !== 'markers'
  return priceUnread(given, isHeld ? 'REWRITE_HELD_BACK' : 'SHUFFLED_TOOLS', 'tools', countUnread(given, repeated))
}

function findTrimmedHistory(given: CallEvidence, { previous, tokens }: Displaced): Waste | undefined {
  const { call, sent, tokenScale } = given
  const head = findHeadEnd(call)
  if (!previous || (head && !sent.hasPrefix(head))) return undefined
  const history = countTokens(previous) - countHead(previous)
  const kept = (findPreviousTurnEnd(call)?.tokens ?? 0) - countHead(call)
  const hadBeenRead = countReadTokens(previous, tokenScale) - countHead(previous) > history / 2
  if (hadBeenRead && kept < LARGE_STEP_KEEPS * history) return undefined
  const missedAnyway = countUnchanged(given) - countHead(call)
  const waste = priceUnread(given, 'TRIMMED_HISTORY', 'earlier turns', tokens - missedAnyway)
  // The cure is to trim only once the history has doubled, and until then the dropped turns would have to be read.
  const carried = Math.min(sent.countDropped(call), history)
  return { ...waste, cost: Math.max(0, waste.cost - carried * call.trace.rules.readPrice) }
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

/** The tokens up to `unchanged` were sent before as they are, so a change does not explain a miss among them. */
export function findChanges(given: CallEvidence): { changes: Waste[]; unchanged: number } {
  const { call } = given
  const displaced = findDisplacedHistory(given)
  const isNewHead = hasOtherHead(call, displaced?.previous)
  if (displaced?.previous && call.at - displaced.previous.at > getLongTtlMs(call)) {
    // The history would have expired with or without the change. The head need not, if other calls have sent its text.
    const head = isNewHead ? findChangingPrefix(given, undefined) : findShuffledTools(given, undefined)
    const tokens = countUnread(given, findPreviousTurnEnd(call)?.tokens ?? 0)
    const pause = priceUnread(given, 'EXPIRED_IN_PAUSE', 'earlier turns', tokens)
    pause.cost = Math.max(0, pause.cost - (head?.cost ?? 0))
    return { changes: head ? [head, pause] : [pause], unchanged: 0 }
  }
  const shuffled = findShuffledTools(given, displaced)
  if (shuffled?.cost) return { changes: [shuffled], unchanged: 0 }
  // Behind a new head the history is lost whatever the settings are.
  const reset = isNewHead ? undefined : findResetOpening(given, displaced)
  if (reset) return reset

  const setting = isNewHead ? undefined : nameChangedSettings(call, displaced?.previous)
  const history = setting ? undefined : displaced
  const swapped = history && findSwappedHead(given, history)
  const [changing, moved] = [swapped ?? findChangingPrefix(given, history), findMovedBlock(given)]
  if (changing?.place.startsWith('system') && moved) changing.place = moved.place
  const held = findHeldBackOrder(given)
  // What a new order would save is counted once. The rest, such as history behind the change, stays with the change.
  if (changing && held) changing.cost = Math.max(0, changing.cost - held.cost)
  const changes = [shuffled, moved, held, changing ?? (history && findTrimmedHistory(given, history))]
  if (setting) changes.push({ ...priceUnread(given, 'SETTING_CHANGED', 'settings', displaced?.tokens ?? 0), setting })
  const unchanged = Math.min(
    displaced ? countUnchanged(given) : Infinity,
    changing && !canCutBlocks(call) ? countKnown(given) : Infinity,
  )
  return { changes: changes.filter((waste) => waste !== undefined), unchanged }
}
