import type { FindingCode } from '../../core/protocol/insights'
import type { Call } from '../optimizer/calls'
import type { Group } from './groups'
import { computeUnreadPrice, countReadTokens, countTokens } from './measures'
import type { SentLog } from './sent-log'

/** The causes that lie in what the application sends, which no choice of markers can cure. */
export const FAULTS = new Set<FindingCode>([
  'CHANGING_PREFIX',
  'COLD_BURST',
  'ORDER_HELD_BACK',
  'REWRITE_HELD_BACK',
  'SETTING_CHANGED',
  'SHUFFLED_TOOLS',
  'STAGGER_OFF',
  'TRIMMED_HISTORY',
])

/** A prefix much shorter than the minimum is not worth padding. */
export const NEAR_MINIMUM = 0.4

/** Why one call paid more than it had to. */
export interface Waste {
  code: FindingCode
  place: string
  /** In estimated tokens at the input price. */
  cost: number
  /** What each of those tokens was billed, as a multiple of the input price. */
  price?: number
  /** Garner deals with it by itself. */
  isHandled?: boolean
  /** The prefix at which a cut was held back. */
  uncut?: number
  /** The names of the settings that changed. */
  setting?: string | undefined
}

export type Occurrence = Waste & { call: Call }

export interface CallEvidence {
  call: Call
  group: Group
  sent: SentLog
  tokenScale: number
  /** Whether the calls are only a sample of the traffic. */
  isSampled: boolean
}

export const getMinimum = ({ call, tokenScale }: CallEvidence) => call.trace.rules.minTokens / tokenScale

/** The tokens up to a point in the prompt that the vendor did not read. */
export const countUnread = ({ call, tokenScale }: CallEvidence, end: number) => end - countReadTokens(call, tokenScale)

/** Prices what `tokens` cost beyond a read. It counts no more tokens than the vendor really left unread. */
export function priceUnread(given: CallEvidence, code: FindingCode, place: string, tokens: number): Waste {
  const { call } = given
  const unread = countUnread(given, countTokens(call))
  const lost = Math.max(0, Math.min(tokens, unread))
  const price = computeUnreadPrice(call, lost > 0 ? lost / unread : 1)
  return { code, place, price, cost: lost * (price - call.trace.rules.readPrice) }
}
