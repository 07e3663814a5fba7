import { randomUUID } from 'node:crypto'
import { count, counted, duration } from '../../../core/reports/figures'
import { takesMarkers } from '../../../learning/planner/candidates'
import { countPromptTokens, type TokenCounts } from '../../../vendors/models/cost'
import { buildProbe, type Changes, draftQuestion, makeUpText } from '../requests'
import { Refusal } from '../sender'
import type { Target } from '../target'
import { fail, NEEDS_CACHE, NEEDS_MARKERS, overrideModel, type PlanCheck, pass, skip } from './check'

/** The most markers that Garner sends in a request, by default. */
export const MAX_MARKERS = 4
/** The highest minimum cacheable length of any known model, in tokens. */
export const HIGHEST_MINIMUM = 4096
/** The shared prompt is longer than any minimum, so if it is not cached, the cache does not work at all. */
export const SHARED_WORDS = 4600

/** The share of a prompt that its long first text is sure to fill. The rest is a few short blocks, the question and the vendor's framing. */
export const NEARLY_ALL = 0.9
/** An automatic cache stores in steps, of up to 2,048 tokens. */
const AUTOMATIC_SHARE = 0.5
/** OpenAI does not say when a write becomes readable, and a request may reach a machine that lacks it. */
const OPENAI_READ_TRIES = 3
const READ_PAUSE_MS = 2000

/** A long text, and enough short blocks behind it to hold every marker. */
const buildLongProbe = (target: Target, text: string, changes: Changes) =>
  buildProbe(
    target,
    draftQuestion([text, 'The labels mean nothing.', 'Do not repeat them.', 'Answer briefly.']),
    changes,
  )

export const buildMarkedProbe = (target: Target, text: string, markers: number) =>
  buildLongProbe(target, text, { markers: Array.from({ length: markers }, (_, block) => ({ block, ttl: 'short' })) })

export const planMarkers: PlanCheck = (target, text) => ({
  // A refusal is not billed, and the first request that is accepted is the last.
  allowances: [buildMarkedProbe(target, text, MAX_MARKERS).allowance],
  async run({ sender, evidence }) {
    let refusal = ''
    for (; evidence.maxMarkers > 0; evidence.maxMarkers--) {
      const probe = buildMarkedProbe(target, text, evidence.maxMarkers)
      try {
        evidence.write = { request: probe.request, tokens: (await sender.send(probe)).usage.cache_write_tokens }
        break
      } catch (error) {
        if (!(error instanceof Refusal)) throw error
        refusal = error.message
      }
    }
    const { maxMarkers } = evidence
    if (maxMarkers === MAX_MARKERS) return pass(`A request with ${MAX_MARKERS} markers was accepted.`)
    const accepted = maxMarkers > 0 ? `No more than ${counted(maxMarkers, 'marker')}` : 'No marker'
    return fail(`${accepted} can be sent. ${refusal}`, { maxMarkers })
  },
})

const describeRead = (usage: TokenCounts) =>
  `${count(usage.cache_read_tokens)} of the next request's ${count(countPromptTokens(usage))} tokens were read`

export const planRead: PlanCheck = (target, text) => {
  const isMarked = takesMarkers(target.rules)
  const cacheKey = `garner-${randomUUID()}`
  const build = (markers: number) =>
    isMarked ? buildMarkedProbe(target, text, markers) : buildLongProbe(target, text, { cacheKey })
  const { allowance } = build(MAX_MARKERS)
  const tries = target.api.vendor === 'openai' ? OPENAI_READ_TRIES : 1
  const cure = overrideModel(target, { caching: 'none' })
  return {
    allowances: Array(isMarked ? tries : tries + 1).fill(allowance),
    ifRefused: cure,
    async run({ sender, evidence, pause }) {
      if (isMarked && !evidence.write) return skip(NEEDS_MARKERS)
      const send = async () => (await sender.send({ ...build(evidence.maxMarkers), allowance })).usage
      const isRead = (usage: TokenCounts) =>
        usage.cache_read_tokens >= (isMarked ? NEARLY_ALL : AUTOMATIC_SHARE) * countPromptTokens(usage)
      if (!isMarked) await send()
      let usage = await send()
      for (let tried = 1; tried < tries && !isRead(usage); tried++) {
        await pause(READ_PAUSE_MS)
        usage = await send()
      }
      const written = evidence.write?.tokens
      if (written === undefined)
        return isRead(usage) ? pass(`${describeRead(usage)}.`) : fail(`Only ${describeRead(usage)}.`, cure)
      const detail = `${count(written)} tokens were written, and ${describeRead(usage)}.`
      evidence.isRead = isRead(usage) && written >= NEARLY_ALL * usage.cache_read_tokens
      return evidence.isRead ? pass(detail) : fail(detail, cure)
    },
  }
}

export const planLongTtl: PlanCheck = (target) => {
  const { rules, spec } = target
  if (!rules.long) return `Garner uses no long TTL ${spec.longLifetime ? 'through this API' : 'on this model'}.`
  const name = `the TTL of ${duration(rules.long.seconds)}`
  // A text that is cached already would be read, and not written.
  const text = makeUpText(SHARED_WORDS)
  const markers: Changes['markers'] = [
    { block: 0, ttl: 'long' },
    { block: 1, ttl: 'short' },
  ]
  const build = (most: number) => buildLongProbe(target, text, { markers: markers.slice(0, most) })
  const cure = overrideModel(target, { longLifetime: false })
  return {
    allowances: [build(MAX_MARKERS).allowance],
    ifRefused: cure,
    async run({ sender, evidence }) {
      if (!evidence.isRead) return skip(NEEDS_CACHE)
      const { usage } = await sender.send(build(evidence.maxMarkers))
      const [long, all] = [usage.cache_write_long_tokens, countPromptTokens(usage)]
      const detail = `${count(long)} of ${count(all)} tokens were billed as a write with ${name}.`
      return long >= NEARLY_ALL * all ? pass(detail) : fail(`Only ${detail}`, cure)
    },
  }
}
