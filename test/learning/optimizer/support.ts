import { optimize } from '../../../src/learning'

export function finish(steps) {
  for (let step = steps.next(); ; step = steps.next()) if (step.done) return step.value
}

/** One run over these events. */
export function runOptimizer(events, now, current = undefined) {
  const pricing = { priceCall: () => 0.01, priceInputToken: () => 3e-6 }
  const { provider, model } = events[0]
  return finish(optimize({ provider, model, events: structuredClone(events), current, now, pricing, sampleRate: 1 }))
}
