/** When a cache that is paid for by the hour is worth having. Times are epoch milliseconds. */

const MINUTE = 60_000
const HOUR = 60 * MINUTE
const SHORTEST_TTL = 10 * MINUTE
export const LONGEST_TTL = HOUR
/** A cache outlasts this many of the longest recent pause. */
const PAUSES_BRIDGED = 3
const WINDOW = 2 * HOUR
const MAX_USES = 64
const MIN_USES = 4
/** The past is only a guide, so it must have repaid the fees with room to spare. */
const MARGIN = 1.5
const FADE = 0.97

/** US dollars per million tokens, and for `storage` per hour as well. */
export interface ExplicitPrices {
  input: number
  read: number
  storage: number
}

/** What calls have shown about one prefix. */
export interface Evidence {
  /** Oldest first. `free` is how many tokens the call read, or would have read, without a cache of this prefix. */
  uses: { at: number; free: number }[]
  /** Fading sums over calls that named no cache: the tokens that the implicit cache gave, and those it could have. */
  given: number
  repeated: number
}

export const noEvidence = (): Evidence => ({ uses: [], given: 0, repeated: 0 })

export function noteUse({ uses }: Evidence, at: number, free: number): void {
  uses.splice(uses.findLastIndex((use) => use.at <= at) + 1, 0, { at, free })
  if (uses.length > MAX_USES) uses.shift()
}

export function noteImplicit(evidence: Evidence, given: number, repeated: number): void {
  evidence.given = evidence.given * FADE + given
  evidence.repeated = evidence.repeated * FADE + repeated
}

/** Above 1 where the vendor finds more in common between calls than their shape shows. */
export const implicitShare = ({ given, repeated }: Evidence) => (repeated > 0 ? given / repeated : undefined)

export const creationFee = (tokens: number, prices: ExplicitPrices) => (tokens * prices.input) / 1e6

export const storageFee = (tokens: number, ms: number, prices: ExplicitPrices) =>
  (tokens * prices.storage * (ms / HOUR)) / 1e6

interface Question {
  evidence: Evidence
  tokens: number
  /** What a live cache of a shorter prefix already serves. */
  covered: number
  prices: ExplicitPrices
  now: number
}

/** What the cache would have saved on recent calls, over what time, and a TTL that would have bridged them. */
function hindsight({ evidence, tokens, covered, prices, now }: Question) {
  const uses = evidence.uses.filter(({ at }) => at <= now && now - at <= WINDOW)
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
    ttl: Math.ceil(Math.min(LONGEST_TTL, Math.max(SHORTEST_TTL, PAUSES_BRIDGED * pause)) / 1000) * 1000,
  }
}

/** The TTL to create a cache with, and what it would have netted lately in USD. Undefined if it does not pay. */
export function planCreation(question: Question): { ttl: number; net: number } | undefined {
  const { tokens, prices } = question
  const { count, saved, span, ttl } = hindsight(question)
  const fees = creationFee(tokens, prices) + storageFee(tokens, span + ttl, prices)
  return count >= MIN_USES && saved > MARGIN * fees ? { ttl, net: saved - fees } : undefined
}

/** The TTL to give a live cache from now, or undefined to leave it as it is. */
export function planExtension(question: Question, expiresAt: number): number | undefined {
  const { tokens, prices, now } = question
  const { saved, span, ttl } = hindsight(question)
  if (expiresAt - now > ttl / 2) return undefined
  return saved > storageFee(tokens, Math.max(span, ttl), prices) ? ttl : undefined
}
