import { count } from '../../../core/reports/figures'
import { takesMarkers } from '../../../learning/planner/candidates'
import { countPromptTokens } from '../../../vendors/models/cost'
import { boundRequest } from '../budget'
import { buildRequest, draftQuestion, makeUpText } from '../requests'
import type { Target } from '../target'
import { HIGHEST_MINIMUM, SHARED_WORDS } from './caching'
import { CACHES_BY_ITSELF, fail, NEEDS_CACHE, overrideModel, type PlanTrial, pass, skip } from './check'

/** A prompt is sized from another's token count, so it aims a little high. */
const MARGIN = 1.1
/** Below this, a prompt is mostly framing. */
const LOWEST_MINIMUM = 128

/** Vendors' minimums are powers of two, so the sizes to try are the table's, doubled or halved. */
function listSizes(from: number, factor: number): number[] {
  const next = from * factor
  return next < LOWEST_MINIMUM || next > HIGHEST_MINIMUM ? [] : [next, ...listSizes(next, factor)]
}

function buildProbe(target: Target, tokens: number, tokensPerWord = 1) {
  const draft = draftQuestion([makeUpText(Math.ceil((MARGIN * tokens) / tokensPerWord))])
  const request = buildRequest(target, draft, { markers: [{ block: 0, ttl: 'short' }] })
  return { request, allowance: boundRequest(request, draft.maxOutput) }
}

export const planMinimum: PlanTrial = (target) => {
  if (!takesMarkers(target.rules)) return CACHES_BY_ITSELF
  const { minTokens } = target.rules
  const [higher, lower] = [listSizes(minTokens, 2), listSizes(minTokens, 0.5)]
  const cure = (size: number) => overrideModel(target, { minTokens: size })
  return {
    allowances: [minTokens, ...higher, ...lower].map((size) => buildProbe(target, size).allowance),
    // Garner marks prefixes that may be a little short, because a vendor passes over such a marker.
    ifRefused: cure(2 * minTokens),
    async run({ sender, evidence: { write, isRead } }) {
      if (!write || !isRead) return skip(NEEDS_CACHE)
      const sent = new Map<number, string>()
      async function isCached(size: number, tokensPerWord: number) {
        const { request, allowance } = buildProbe(target, size, tokensPerWord)
        const { usage } = await sender.send(request, allowance)
        sent.set(size, count(countPromptTokens(usage)))
        return usage.cache_write_tokens > 0
      }
      const tokensPerWord = Math.max(1, write.tokens / SHARED_WORDS)
      const expected = `Garner expects a minimum of ${count(minTokens)}`

      if (!(await isCached(minTokens, tokensPerWord))) {
        const detail = `A prompt of ${sent.get(minTokens)} tokens was not cached. ${expected}.`
        for (const size of higher) if (await isCached(size, tokensPerWord)) return fail(detail, cure(size))
        return fail(detail, cure(write.tokens))
      }
      let lowest = minTokens
      for (const size of lower) {
        if (!(await isCached(size, tokensPerWord))) break
        lowest = size
      }
      const cached = `A prompt of ${sent.get(lowest)} tokens was cached`
      if (lowest < minTokens) return fail(`${cached}. ${expected}, and so misses savings.`, cure(lowest))
      return pass(`${cached}, and one of ${sent.get(minTokens / 2)} was not. ${expected}.`)
    },
  }
}
