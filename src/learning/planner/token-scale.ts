import type { Usage } from '../../core/protocol/event'
import { clamp } from '../../core/util/numbers'
import { countPromptTokens } from '../../vendors/models/cost'
import type { Span } from '../../vendors/prompt/types'

/** A shorter prompt is mostly the vendor's own framing, which says little about the tokenizer. */
const LEAST_TOKENS = 200
/** No tokenizer is further from the estimate than this, so a wider gap has another cause. */
const SCALE = { least: 0.5, most: 3 }

/** One call's billed tokens per estimated token. Undefined where its prompt is too short to tell. */
export function measureCallScale(spans: Span[], usage: Usage): number | undefined {
  const estimated = spans.at(-1)?.tokens ?? 0
  return estimated < LEAST_TOKENS ? undefined : clamp(countPromptTokens(usage) / estimated, SCALE.least, SCALE.most)
}
