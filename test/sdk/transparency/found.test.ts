/** Programs that the property test has found to fail, cut down to the steps that matter. */

import { expect, test } from 'vitest'
import { expectTransparent } from './check'
import { SETTINGS } from './settings'

const named = (name) => SETTINGS.find((setting) => setting.name === name)
const site = (fields) => ({
  api: 'messages',
  prompt: 'customer last',
  followUps: 'send thoughts',
  thinking: 'on',
  tools: 'none',
  ...fields,
})
const step = (type, fields = {}) => ({ type, site: 0, worker: 0, back: 0, delivery: 'plain', ...fields })
const traffic = (count) => step('traffic', { count, gapSeconds: 20, followUpEvery: 0 })

test('conversations at a site that has long had no follow-up go on without Garner', async () => {
  const evidence = await expectTransparent({ sites: [site({})], steps: [traffic(44)] }, named('defaults'), 'g.call')
  expect(evidence['thoughts kept']).toBeGreaterThan(0)
})

test("under 'always', a response that is continued by its id keeps its reasoning, whatever the order of its tools", async () => {
  const program = { sites: [site({ api: 'stored responses', tools: 'shuffled' })], steps: [traffic(10)] }
  const evidence = await expectTransparent(program, named("rewrite: 'always'"), 'g.fetch')
  expect(evidence.cuts).toBeGreaterThan(0)
})

test.for([
  step('vendor fails', { count: 4, delivery: 'helper', status: 400 }),
  step('abort', { count: 4, delivery: 'helper' }),
])('with stagger, every .stream() helper of a burst gives its error: $type', async (burst) => {
  await expectTransparent({ sites: [site({ prompt: 'steady' })], steps: [burst] }, named('stagger'), 'g.call')
})
