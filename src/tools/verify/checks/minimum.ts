import { count } from '../../../core/reports/figures'
import { countPromptTokens } from '../../../vendors/models/cost'
import { buildProbe, draftQuestion, makeUpText } from '../requests'
import type { Target } from '../target'
import { HIGHEST_MINIMUM, SHARED_WORDS } from './caching'
import { fail, NEEDS_CACHE, overrideModel, type PlanCheck, pass, skip } from './check'

/** A prompt's length is estimated from the tokens per word of an earlier one, so it is made a little longer. */
const MARGIN = 1.1
/** Below this, a prompt is mostly framing. */
const LOWEST_MINIMUM = 128

/** Vendors' minimums are powers of two, so the sizes to try are the table's, doubled or halved. */
function listSizes(from: number, factor: number): number[] {
  const next = from * factor
  return next < LOWEST_MINIMUM || next > HIGHEST_MINIMUM ? [] : [next, ...listSizes(next, factor)]
}

function buildSizedProbe(target: Target, tokens: number, tokensPerWord = 1) {
  const draft = draftQuestion([makeUpText(Math.ceil((MARGIN * tokens) / tokensPerWord))])
  return buildProbe(target, draft, { markers: [{ block: 0, ttl: 'short' }] })
}

export const planMinimum: PlanCheck = (target) => {
  const { minTokens } = target.rules
  const [higher, lower] = [listSizes(minTokens, 2), listSizes(minTokens, 0.5)]
  const cure = (size: number) => overrideModel(target, { minTokens: size })
  return {
    allowances: [minTokens, ...higher, ...lower].map((size) => buildSizedProbe(target, size).allowance),
    // Garner relies on a marker below the minimum being ignored. If the host refuses one, it must stay well above.
    ifRefused: cure(2 * minTokens),
    async run({ sender, evidence: { write, isRead } }) {
      if (!write || !isRead) return skip(NEEDS_CACHE)
      const tokensPerWord = Math.max(1, write.tokens / SHARED_WORDS)
      const sent = new Map<number, string>()
      async function tryToCache(size: number) {
        const { usage } = await sender.send(buildSizedProbe(target, size, tokensPerWord))
        sent.set(size, count(countPromptTokens(usage)))
        return usage.cache_write_tokens > 0
      }
      const expected = `Garner expects a minimum of ${count(minTokens)}`

      if (!(await tryToCache(minTokens))) {
        const detail = `A prompt of ${sent.get(minTokens)} tokens was not cached. ${expected}.`
        for (const size of higher) if (await tryToCache(size)) return fail(detail, cure(size))
        return fail(detail, cure(write.tokens))
      }
      let lowest = minTokens
      for (const size of lower) {
        if (!(await tryToCache(size))) break
        lowest = size
      }
      const cached = `A prompt of ${sent.get(lowest)} tokens was cached`
      if (lowest < minTokens) return fail(`${cached}. ${expected}, and so misses savings.`, cure(lowest))
      return pass(`${cached}, and one of ${sent.get(minTokens / 2)} was not. ${expected}.`)
    },
  }
}
