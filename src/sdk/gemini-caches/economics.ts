// Decides whether a cache that is paid for by the hour is worth its fees. Times are epoch milliseconds.
import { clamp } from '../../core/util/numbers'
import { HOUR_MS, MINUTE_MS } from '../../core/util/time'

const SHORTEST_TTL_MS = 10 * MINUTE_MS
export const LONGEST_TTL_MS = HOUR_MS
/** The next pause may be longer than any so far, so the TTL is this many times the longest recent one. */
const PAUSES_BRIDGED = 3
/** Only recent calls count, and a decision needs a few of them, since two or three can be a coincidence. */
const WINDOW_MS = 2 * HOUR_MS
const MIN_USES = 4
const MAX_USES = 64
/** Traffic may drop, so recent calls must have saved this many times the fees. */
const MARGIN = 1.5
/** The implicit cache's hit rate drifts, so a call's weight in it halves after about 23 more calls. */
const FADE = 0.97

/** US dollars per million tokens, and for `storage` per hour as well. */
export interface ExplicitPrices {
  input: number
  read: number
  storage: number
}

/** What recent calls have shown about one head. */
export interface Evidence {
  /** Oldest first. `free` is how many tokens the call read, or would have read, without a cache of this head. */
  uses: { at: number; free: number }[]
  /** Of calls that named no cache: the tokens that the implicit cache served, and those that it could have. */
  given: number
  repeated: number
}

export const createEvidence = (): Evidence => ({ uses: [], given: 0, repeated: 0 })

export function noteUse({ uses }: Evidence, at: number, free: number): void {
  uses.splice(uses.findLastIndex((use) => use.at <= at) + 1, 0, { at, free })
  if (uses.length > MAX_USES) uses.shift()
}

export function noteImplicitRead(evidence: Evidence, given: number, repeated: number): void {
  evidence.given = evidence.given * FADE + given
  evidence.repeated = evidence.repeated * FADE + repeated
}

/** The implicit hit rate. It is above 1 if the vendor finds more in common between calls than Garner does. */
export const implicitShare = ({ given, repeated }: Evidence) => (repeated > 0 ? given / repeated : undefined)

export const creationFee = (tokens: number, prices: ExplicitPrices) => (tokens * prices.input) / 1e6

export const storageFee = (tokens: number, ms: number, prices: ExplicitPrices) =>
  (tokens * prices.storage * (ms / HOUR_MS)) / 1e6

interface CacheProposal {
  evidence: Evidence
  tokens: number
  /** The tokens that a live cache of a shorter head already serves. */
  covered: number
  prices: ExplicitPrices
  now: number
}

/** What the cache would have saved on recent calls, over what time, and a TTL that outlasts their pauses. */
function reviewRecentUses({ evidence, tokens, covered, prices, now }: CacheProposal) {
  const uses = evidence.uses.filter(({ at }) => at <= now && now - at <= WINDOW_MS)
  let [gained, pause] = [0, 0]
  for (const [index, { at, free }] of uses.entries()) {
    // Negative where the implicit cache gave more, since naming a cache turns that one off.
    gained += tokens - Math.max(free, covered)
    pause = Math.max(pause, (uses[index + 1]?.at ?? now) - at)
  }
  return {
    count: uses.length,
    saved: (gained * (prices.input - prices.read)) / 1e6,
    span: now - (uses[0]?.at ?? now),
    ttl: Math.ceil(clamp(PAUSES_BRIDGED * pause, SHORTEST_TTL_MS, LONGEST_TTL_MS) / 1000) * 1000,
  }
}

/** The TTL to create a cache with, and what it would have netted lately in USD. Undefined if it does not pay. */
export function planCreation(proposal: CacheProposal): { ttl: number; net: number } | undefined {
  const { tokens, prices } = proposal
  const { count, saved, span, ttl } = reviewRecentUses(proposal)
  const fees = creationFee(tokens, prices) + storageFee(tokens, span + ttl, prices)
  return count >= MIN_USES && saved > MARGIN * fees ? { ttl, net: saved - fees } : undefined
}

/** The TTL to give a live cache from now, or undefined to leave it as it is. */
export function planExtension(proposal: CacheProposal, expiresAt: number): number | undefined {
  const { tokens, prices, now } = proposal
  const { saved, span, ttl } = reviewRecentUses(proposal)
  if (expiresAt - now > ttl / 2) return undefined
  return saved > storageFee(tokens, Math.max(span, ttl), prices) ? ttl : undefined
}
