import { createEvent } from '../../../src/core/protocol/event'
import { indexManifest } from '../../../src/learning/planner/manifest-index'
import { PrefixMemory } from '../../../src/learning/planner/memory'
import { noteSent } from '../../../src/learning/planner/outcome'
import { planCall } from '../../../src/learning/planner/plan'
import { buildTrace } from '../../../src/learning/planner/trace'
import { anthropic } from '../../../src/vendors/formats/anthropic'
import { Hasher } from '../../../src/vendors/prompt/hasher'
import { VendorSimulator } from '../../support/vendor/simulator'
import { SECOND } from '../../tools/simulator/support'

export const START = Date.UTC(2026, 11, 1, 12)
export const RULES = {
  caching: 'markers',
  minTokens: 1024,
  readPrice: 0.1,
  short: { seconds: 300, price: 1.25 },
  long: { seconds: 3600, price: 2 },
} as const

/** Text that the planner estimates at this many tokens. */
export const filler = (tokens, seed = 'a') => seed.padEnd(Math.round(tokens * 3.8), '.')

/** One process's planner in front of a simulated Claude, with no Garner and no storage. */
export function createPlanner() {
  const [memory, hasher, vendor] = [new PrefixMemory(), new Hasher(), new VendorSimulator()]
  const state = { now: START, manifest: undefined }
  const events = []

  const plan = (request, overrides = {}) =>
    planCall({
      prompt: anthropic.read(request),
      seed: 'cache',
      fields: Object.keys(request),
      tags: undefined,
      rules: RULES,
      maxMarkers: 4,
      rewrites: { cuts: 'learned', tools: 'learned', system: 'none' },
      reorderSystem: false,
      takesCacheKey: false,
      tokenScale: state.manifest?.policy?.token_scale ?? 1,
      manifestIndex: indexManifest(state.manifest),
      memory,
      hasher,
      labelHasher: hasher,
      now: state.now,
      ...overrides,
    })

  /** Plans, sends and records a request. The simulator throws where Claude would refuse it. */
  function send(request, pauseMs = 10 * SECOND, overrides = {}) {
    state.now += pauseMs
    const planned = plan(request, overrides)
    const sent = anthropic.write(request, planned, RULES).request
    const outcome = noteSent(planned, memory)
    const { usage } = vendor.bill('anthropic', sent, state.now)
    outcome.billed(usage)
    const trace = buildTrace(planned, outcome.expected, hasher)
    const fields = { blocks: [], fingerprint: null, memoized: false, manifest_version: null, usage, trace }
    events.push(createEvent(state.now, { provider: 'anthropic', model: request.model, ...fields }))
    return { plan: planned, sent, usage }
  }
  return { state, memory, events, plan, send }
}

/** Each marker as "tokens ttl reason". */
export const listMarkers = ({ markers }) => markers.map(({ span, ttl, reason }) => `${span.tokens} ${ttl} ${reason}`)
