import { expect, test } from 'vitest'
import { priceUsualRule } from '../../../src/learning/findings/usual-rule'
import { readCalls } from '../../../src/learning/optimizer/calls'
import { MINUTE } from '../../tools/simulator/support'
import { AUTOMATIC, CLAUDE, listCodes, observe, question, request } from './support'
import { RULES } from './ways'

const asking =
  (model, fields = {}) =>
  (call) =>
    request(model, { system: RULES, messages: [question(call)], ...fields })
const pause = 70 * MINUTE

function finish(steps) {
  for (;;) {
    const { done, value } = steps.next()
    if (done) return value
  }
}

test('what pings would save is taken out of EXPIRED_IN_PAUSE', async () => {
  const pingable = await observe(30, asking(CLAUDE), { pause })
  const other = await observe(30, asking(CLAUDE, { output_config: { format: { type: 'json_schema' } } }), { pause })
  expect(listCodes(pingable.findings)).toContain('KEEP_WARM_OFF')
  expect(listCodes(other.findings)).toEqual(['EXPIRED_IN_PAUSE'])
  const promised = pingable.findings.reduce((sum, { observed_usd }) => sum + observed_usd, 0)
  expect(promised / other.findings[0].observed_usd).toBeCloseTo(1, 1)
})

test.for([
  ['the model takes no ping', AUTOMATIC, {}],
  ['keepWarm is on', CLAUDE, { through: ({ g }) => g.with({ keepWarm: () => ({}) }) }],
] as const)('there is no KEEP_WARM_OFF where %s', async ([, model, given]) => {
  const options = { logger: { warn() {} } }
  const { findings } = await observe(24, asking(model), { pause, options, ...given })
  expect(listCodes(findings)).toEqual(['EXPIRED_IN_PAUSE'])
})

test('a burst that stagger did not prevent is COLD_BURST', async () => {
  const through = ({ newProcessEachCall }) => newProcessEachCall
  const { findings } = await observe(6, asking(CLAUDE), { pause: 0, through, sharesFile: true })
  expect(listCodes(findings)).toEqual(['COLD_BURST'])
})

test('the usual rule gets no read from a hold', async () => {
  const { events } = await observe(2, asking(CLAUDE), { pause: 2000 })
  const priceSecond = (fields) => {
    const second = { ...events[1], ...fields }
    return finish(priceUsualRule(finish(readCalls([events[0], second])), 1)).get(second)
  }
  expect(priceSecond({})).toBeLessThan(0.2)
  expect(priceSecond({ held_ms: 1900 })).toBeCloseTo(1.25)
})
