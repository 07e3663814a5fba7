import { expect, test } from 'vitest'
import { callsOf, scenario } from '../../../../bench/scenarios'
import { render } from '../../../../bench/scenarios/render'
import { START } from '../../../sdk/client/support'
import { VendorSimulator } from '../../../support/vendor/simulator'
import { claude, HOUR, MINUTE, user, words } from '../../../tools/simulator/support'
import { CLAUDE, lab, listMarkers, total } from './support'

const oneOff = (index) => claude({ messages: [user(words(3000, `${index}`))] })
const question = (index) => claude({ system: words(4000), messages: [user(`${index}?`)] })

test('the replay shows what a policy saves, and the policy is then in force', async () => {
  const { g, repeat, events, send } = lab()
  await repeat(80, oneOff, MINUTE / 2)
  await g.flush()
  await g.optimization.trigger(...CLAUDE)
  const [latest] = (await g.optimization.getResults(...CLAUDE)).results
  expect(latest).toMatchObject({ decision: 'adopted', events_analyzed: 80 })
  expect(latest.simulated.usual).toBeCloseTo(1.25, 1)
  expect(latest.simulated.candidate).toBeLessThan(1.05)
  await send(oneOff('next'), 10 * MINUTE)
  await g.flush()
  expect(events.at(-1).manifest_version).toBe(latest.manifest_version)
})

test('a policy is adopted only if it replays no worse than the current one and the usual rule', async () => {
  const decisions = new Set()
  for (const name of ['support-quiet', 'change-of-kind', 'coding-agent']) {
    const { g, clock, send } = lab()
    const traffic = { ...scenario(`${name} claude-sonnet-5`), calls: 100 }
    const runs = new Map()
    for (const call of callsOf(traffic, 1)) {
      await send(render(call, traffic.target), START + call.atMs - clock.now)
      const [latest] = (await g.optimization.getResults('anthropic', 'claude-sonnet-5')).results
      if (latest?.simulated) runs.set(latest.started_at, latest)
    }
    const { manifests } = await g.manifest.getHistory('anthropic', 'claude-sonnet-5')
    const policyOf = (run) => manifests.find((each) => each.manifest_version === run?.manifest_version)?.policy
    const inOrder = [...runs.values()]
    for (const [index, run] of inOrder.entries()) {
      const before = inOrder[index - 1]
      const { usual, current, candidate } = run.simulated
      const inForce = { adopted: candidate, kept: current, usual }[run.decision]
      expect(inForce).toBeLessThanOrEqual(Math.min(usual, current, candidate) * 1.003)
      if (policyOf(run)) expect(policyOf(run).mode).toBe(run.decision === 'usual' ? 'usual' : 'learned')
      if (run.decision === 'kept' && policyOf(before)) {
        expect(policyOf(run).adjustments).toEqual(policyOf(before).adjustments)
      }
      decisions.add(run.decision)
    }
  }
  expect(decisions).toContain('adopted')
  expect(decisions.size).toBeGreaterThan(1)
})

test('a run on the same traffic publishes nothing new', async () => {
  const { g, repeat } = lab()
  await repeat(20, question)
  await g.flush()
  await g.optimization.trigger(...CLAUDE)
  await g.optimization.trigger(...CLAUDE)
  const [second, first] = (await g.optimization.getResults(...CLAUDE)).results
  expect(second).toMatchObject({ published: false, manifest_version: first.manifest_version })
})

test('writes stop behind a gateway that never reads them, and resume once it is mended', async () => {
  const { g, repeat, vendor, wait } = lab({}, { gateway: 'never-reads' })
  const broken = await repeat(40, question, MINUTE / 2)
  expect(broken[0].write).toBeGreaterThan(4000)
  expect(total(broken.slice(20), 'write')).toBe(0)
  expect(g.explain(question(0)).reasons).toContainEqual(expect.stringContaining('did not cache as predicted'))

  await wait(HOUR)
  const retried = await repeat(40, question, MINUTE / 2)
  expect(listMarkers(retried[0].sent)).not.toEqual([])
  expect(total(retried.slice(20), 'write')).toBe(0)

  vendor.simulator = new VendorSimulator()
  await wait(3 * HOUR)
  for (const { read } of (await repeat(40, question, MINUTE / 2)).slice(2)) expect(read).toBeGreaterThan(4000)
})

test('a gateway that drops markers costs nothing, so they are still sent', async () => {
  const calls = await lab({}, { gateway: 'ignores-markers' }).repeat(40, question, MINUTE / 2)
  expect(total(calls, 'write') + total(calls, 'read')).toBe(0)
  expect(listMarkers(calls.at(-1).sent)).not.toEqual([])
})
