import type { MemoTrace, Usage } from '../../core/protocol/event'

// The rules for memoizing a request whose caller did not opt in. The optimizer applies them, and each client
// applies them again, because a manifest may come from a server with weaker rules.

/** Two equal answers can be chance, even at temperature 0. */
export const AGREEING_ANSWERS = 3

/** Below a tenth of a cent a hit is not worth the risk of a stale answer. */
const LEAST_SAVING_USD = 0.001

/** On the most expensive models even "Say ok" costs more than that, so a health probe is recognized by its size. */
export const LEAST_TOKENS = 1000

/** Usage does not show how much of the output was thinking. The client, which sees the answer, leaves that out. */
export const isLargeEnough = (usage: Usage | null) =>
  !!usage &&
  usage.input_tokens + usage.cache_read_tokens + usage.cache_write_tokens + usage.output_tokens >= LEAST_TOKENS

/** An unknown price is no evidence of a saving. */
export const isWorthTheRisk = (savingUsd: number | null | undefined) => (savingUsd ?? 0) >= LEAST_SAVING_USD

const DIFFERS = 'differs-'

/**
 * Stands in for an answer's hash once a process has seen the request's answers differ. It equals no other answer, so
 * an optimizer that sees only some of the calls, or does not know the prefix, still finds no agreement.
 */
export const markDiffering = () => DIFFERS + crypto.randomUUID()

export const reportsDifference = ({ answer }: MemoTrace) => answer?.startsWith(DIFFERS) === true
