import { SpanFlag } from '../../core/protocol/event'
import type { CacheRules } from '../../vendors/models/types'
import type { Span } from '../../vendors/prompt/types'

/** Token counts are estimates, and a marker below the vendor's minimum is free, so marking starts a little early. */
const MINIMUM_SHARE = 0.8

/** A new cut loses what was cached, so it waits until a prefix has gone on in three ways. Two may be just an edit. */
export const CONTINUATIONS_TO_CUT = 3
/** The first continuation is not a fork. */
export const FORKS_TO_CUT = CONTINUATIONS_TO_CUT - 1

export const takesMarkers = ({ caching }: CacheRules) => caching === 'markers' || caching === 'breakpoints'

/** The shortest prefix worth marking, in estimated tokens. */
export const getShortestCandidate = (minTokens: number, tokenScale: number) => (MINIMUM_SHARE * minTokens) / tokenScale

/** A candidate is a span that could take a marker, or that already has one of the caller's. */
export const isCandidate = ({ flags, tokens }: Span, shortest: number) =>
  (flags & SpanFlag.callerMarked) !== 0 || ((flags & (SpanFlag.markable | SpanFlag.cut)) !== 0 && tokens >= shortest)
