import type { Span } from '../prompt/types'
import { SpanFlag } from '../protocol/event'

/** Tokens are estimates, and a marker under the minimum is free, so it is better to try a little too early. */
const MINIMUM_SHARE = 0.8

/** A text is cut once this many different continuations have followed one prefix. */
export const CONTINUATIONS_TO_CUT = 3

/** The shortest prefix worth marking, in estimated tokens. */
export const getShortestCandidate = (minTokens: number, tokenScale: number) => (MINIMUM_SHARE * minTokens) / tokenScale

/** A stop is a span that could carry a marker, or carries the caller's. */
export const isCandidate = ({ flags, tokens }: Span, shortest: number) =>
  (flags & SpanFlag.callerMarked) !== 0 || ((flags & (SpanFlag.markable | SpanFlag.cut)) !== 0 && tokens >= shortest)
