import { expect, test } from 'vitest'
import { claude, MINUTE, user, words } from '../../../tools/simulator/support'
import { CLAUDE, IN_MEMORY, lab } from './support'

test("one cold call, the optimizer's only one so far, claims no saving for the rest", async () => {
  const { g, repeat } = lab(IN_MEMORY)
  const question = (index) => claude({ system: words(4000), messages: [user(`${index}?`)] })
  await repeat(1, question, 0)
  await g.flush()
  await repeat(30, question, 100)

  const summary = await g.telemetry.getSummary()
  expect((await g.optimization.getStatus(...CLAUDE)).pending_events).toBe(30)
  expect(summary.cost_with_usual_rule_usd / summary.cost_usd).toBeCloseTo(1, 1)
})

test('once every call is simulated, the usual rule pays its premium on what never comes back', async () => {
  const { g, repeat } = lab(IN_MEMORY)
  await repeat(60, (index) => claude({ messages: [user(words(3000, `${index}`))] }), MINUTE / 2)
  await g.optimization.trigger(...CLAUDE)

  const summary = await g.telemetry.getSummary()
  expect(summary.cost_with_usual_rule_usd / summary.cost_without_caching_usd).toBeCloseTo(1.25, 1)
  expect(summary.cost_usd / summary.cost_without_caching_usd).toBeLessThan(1.1)
})
