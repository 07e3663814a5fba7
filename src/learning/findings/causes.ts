/** Gives each token that a call paid for again to one cause. changes.ts finds the causes that lie in the prompt. */

import { SpanFlag } from '../../core/protocol/event'
import type { FindingCode } from '../../core/protocol/insights'
import { MARKED_FLAGS } from '../../vendors/prompt/spans'
import type { Span } from '../../vendors/prompt/types'
import type { Call } from '../optimizer/calls'
import { CLEAR_OF_MINIMUM } from '../optimizer/vendor-check'
import { takesMarkers } from '../planner/candidates'
import { getWritePremiums } from '../planner/classes'
import { isReordered } from '../planner/order'
import { findChanges } from './changes'
import {
  countReadTokens,
  countTokens,
  describePlace,
  findPartEnd,
  findPreviousTurnEnd,
  isBlockEnd,
  measureScale,
} from './measures'
import { getLongestPauseMs, getLongTtlMs, getShortTtlMs, type SentLog } from './sent-log'
import { type CallEvidence, countUnread, getMinimum, NEAR_MINIMUM, priceUnread, type Waste } from './waste'
import { isCallers } from './what-if'

/** Token estimates are uneven along a prompt, so a read counts as a miss only below this share of the prefix. */
const MISSED_SHARE = 0.5
/** After a pause or in a burst a miss is expected, but an unread share below this may be an error in the estimate. */
const LEAST_UNREAD_SHARE = 0.05

type Verdict = [code: FindingCode, place: string, setting?: string]

const bySetting = (name: string): Verdict => ['SETTING_CHANGED', 'settings', name]

/** The reasons for a miss that Claude and OpenAI give. */
const VENDOR_REASONS = new Map<string, Verdict>([
  ['system_changed', ['CHANGING_PREFIX', 'system']],
  ['tools_changed', ['CHANGING_PREFIX', 'tool']],
  ['messages_changed', ['TRIMMED_HISTORY', 'earlier turns']],
  ['context_compacted', ['TRIMMED_HISTORY', 'earlier turns']],
  ['input_changed', ['CHANGING_PREFIX', 'input']],
  ['model_changed', bySetting('model')],
  ['prompt_cache_key_changed', bySetting('prompt_cache_key')],
  ['reasoning_effort_changed', bySetting('reasoning.effort')],
  ['service_tier_changed', bySetting('service_tier')],
  ['text_format_changed', bySetting('text.format')],
  ['verbosity_changed', bySetting('text.verbosity')],
])

/** An observed call's hashes describe Garner's order, which was never sent, so no read was due from the vendor. */
const isOrderUnsent = ({ event, trace }: Call) => event.observed && isReordered(trace)

/** Explains why a prefix that had been sent before was not read. Tokens beyond `end` already have a cause. */
function findMissedPrefix(given: CallEvidence, end: number): Waste | undefined {
  const { call, sent, tokenScale } = given
  const { rules, expected } = call.trace
  const canBeStored = (span: Span) => isBlockEnd(span) || span.flags & SpanFlag.cut || rules.caching === 'automatic'
  const longestPauseMs = getLongestPauseMs(call)
  const span = call.spans.findLast(
    (span) => span.tokens <= end && canBeStored(span) && sent.measureGap(call, span) <= longestPauseMs,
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
  if (span.tokens - read <= LEAST_UNREAD_SHARE * span.tokens) return undefined
  if (!isWarm) return blame('EXPIRED_IN_PAUSE')
  // Near the minimum, only a billed write shows that the vendor takes the prefix to be long enough.
  const isWritten = span.flags & MARKED_FLAGS && call.usage.cache_write_tokens > 0
  if (span.tokens < CLEAR_OF_MINIMUM * minimum && !isWritten) return undefined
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
  if (read >= MISSED_SHARE * span.tokens || (rules.caching === 'automatic' && isOrderUnsent(call))) return undefined
  const wasReadDue =
    rules.caching === 'automatic'
      ? sent.wasStored(span)
      : sent.vendor.isFailing || (expected?.read ?? 0) / tokenScale > 2 * read
  return blame(wasReadDue ? 'VENDOR_NOT_CACHING' : 'UNEXPLAINED')
}

function findHeldBackCut(given: CallEvidence, end: number): Waste | undefined {
  const { call, sent } = given
  if (call.trace.rewritable || call.trace.free_markers <= 0) return undefined
  const span = call.spans.findLast((span) => span.tokens <= end && sent.measureGap(call, span) <= getShortTtlMs(call))
  if (!span || !(span.flags & SpanFlag.cuttable) || span.flags & SpanFlag.cut) return undefined
  if (span.tokens < getMinimum(given)) return undefined
  const waste = priceUnread(given, 'REWRITE_HELD_BACK', describePlace(call, span), countUnread(given, span.tokens))
  return { uncut: span.prefix, ...waste }
}

/** The vendor's own reason outranks Garner's. Where the two agree Garner's is kept, since it knows the place better. */
function deferToVendor(given: CallEvidence, changes: Waste[]): Waste[] | undefined {
  const { call, tokenScale } = given
  const { miss } = call.event
  const verdict = miss && VENDOR_REASONS.get(miss.reason)
  if (!verdict) return undefined
  const [code, part, setting] = verdict
  const agrees = (waste: Waste) => {
    if (setting) return waste.code === code
    // Vendors count a changed setting as a change to the part of the prompt that it empties.
    if (waste.code === 'SETTING_CHANGED' || part === 'input') return true
    return part === 'earlier turns' ? !/^(tool|system)/.test(waste.place) : waste.place.startsWith(part)
  }
  const agreed = changes.filter((waste) => waste.cost > 0 && agrees(waste))
  if (agreed.length > 0) return agreed
  const place = part === 'tool' ? 'tools' : part
  return [{ ...priceUnread(given, code, place, miss.tokens / measureScale(call, tokenScale)), setting }]
}

function findCauses(given: CallEvidence): Waste[] {
  const { changes, unchanged } = findChanges(given)
  const stated = deferToVendor(given, changes)
  if (stated) return stated
  const has = (...codes: FindingCode[]) => changes.some(({ code, cost }) => cost > 0 && codes.includes(code))
  const cut = has('REWRITE_HELD_BACK') ? undefined : findHeldBackCut(given, unchanged)
  const missed = cut ?? findMissedPrefix(given, unchanged)
  const isShortForTheChange =
    has('CHANGING_PREFIX', 'ORDER_HELD_BACK', 'REWRITE_HELD_BACK') && missed?.code === 'BELOW_MINIMUM'
  return missed && !isShortForTheChange ? [...changes, missed] : changes
}

/** Lists why a call paid too much. The costs never add up to more than it was billed above a read of its whole prompt. */
export function findWaste(given: CallEvidence): Waste[] {
  if (given.call.trace.rules.caching === 'none') return []
  let left = priceUnread(given, 'UNEXPLAINED', '', countTokens(given.call)).cost
  return findCauses(given).map((waste) => {
    const cost = Math.min(waste.cost, left)
    left -= cost
    return { ...waste, cost }
  })
}

/** Prices the premium for what a call wrote and no later call read. `all` must hold the whole window. */
export function findUnreadWrite(call: Call, all: SentLog, tokenScale: number, now: number): Waste | undefined {
  const { usage } = call
  const written = usage?.cache_write_tokens ?? 0
  if (!usage || written === 0) return undefined
  // Nobody can tell which turn of a conversation will be the last, so that turn's write is no fault.
  const previousTurn = findPreviousTurnEnd(call)
  if (previousTurn && all.findEntry(previousTurn)?.uses !== 1) return undefined
  const reused = call.spans.findLast(
    (span) => (isBlockEnd(span) || span.flags & SpanFlag.cut) && (all.findEntry(span)?.lastUsed ?? 0) > call.at,
  )
  const ttlMs = usage.cache_write_long_tokens > 0 ? getLongTtlMs(call) : getShortTtlMs(call)
  if (now - call.at < ttlMs) return undefined
  const start = Math.max(reused?.tokens ?? 0, countReadTokens(call, tokenScale))
  const marked = call.spans.filter(({ flags, tokens }) => flags & MARKED_FLAGS && tokens > start)
  const callers = marked.findLast(isCallers)
  const end = callers ?? marked.at(-1) ?? findPartEnd(call, ~0)
  const tokens = Math.min(written / measureScale(call, tokenScale), (end?.tokens ?? 0) - (reused?.tokens ?? 0))
  if (!end || tokens <= 0) return undefined
  const premium = getWritePremiums(call.trace.rules)
  const cost = tokens * (premium.short + (premium.long * usage.cache_write_long_tokens) / written)
  return { code: 'UNREAD_WRITES', place: describePlace(call, end), cost, isHandled: marked.length > 0 && !callers }
}
