import { expect, test } from 'vitest'
import { CallReader } from '../../../src/tools/replay/calls'
import { OptIns } from '../../../src/tools/replay/opt-ins'
import { Problems } from '../../../src/tools/replay/problems'
import { withScratchFolder } from '../../../src/tools/replay/scratch'
import { paragraphs, prose } from '../../learning/findings/support'
import { garner } from '../../server/support'
import { ask, replay, rows, START_MS, saved } from './support'

const MINUTE = 60_000
/** 2,000 tokens with the message's overhead, which cost $0.006 at the plain price. */
const same = () => ({ request: ask('Why?', { system: 'x'.repeat(7972), temperature: 1 }) })
const USUAL_ROWS = ['no_caching', 'vendor_default', 'usual_rule', 'as_logged', 'garner']

test.for([
  ['steady calls', rows(5)],
  [
    'pauses between prompts that share nothing',
    rows(3, (at) => ({ request: ask('Why?', { system: `${at}`.repeat(8000) }) }), 7 * MINUTE),
  ],
  [
    'pauses in calls that take no ping',
    rows(3, () => ({ request: ask('Why?', { thinking: { type: 'enabled', budget_tokens: 1024 } }) }), 7 * MINUTE),
  ],
] as const)('%s get no further row', async ([, log]) => {
  const { data } = await replay(log)
  expect(Object.keys(data.cost_usd)).toEqual(USUAL_ROWS)
  expect(data.pings).toBeUndefined()
})

test('singleTurn has a row of its own, unless the site has a follow-up', async () => {
  const model = 'claude-sonnet-5-5'
  const fill = (at) => ask(`${paragraphs(12, 'rules')}\n\n${prose(500, at)}`, { model, system: 'Grade it.' })
  const { data, diagnostics } = await replay(rows(30, (at) => ({ request: fill(at) })))
  const saving = data.cost_usd.garner - data.cost_usd.garner_single_turn
  expect(saving).toBeGreaterThan(0.5 * data.input_cost_usd.garner)
  const { observed_usd } = diagnostics.find(({ code }) => code === 'REWRITE_HELD_BACK')
  expect(Math.abs(observed_usd / saving - 1)).toBeLessThan(0.2)

  const turns = [...fill(0).messages, { role: 'assistant', content: 'B.' }, { role: 'user', content: 'Why?' }]
  const followed = await replay(rows(30, (at) => ({ request: at < 29 ? fill(at) : { ...fill(0), messages: turns } })))
  expect(followed.data.cost_usd).not.toHaveProperty('garner_single_turn')
})

test('the fixed rule pays for every ping, also after the last call', async () => {
  const { data } = await replay(rows(3, same, 7 * MINUTE))
  expect(data.pings.fixed_rule).toEqual({ markers: 'usual', most_in_a_pause: 1, pings: 3 })
  // One write, two reads and three pings.
  expect(data.input_cost_usd.fixed_pings).toBeCloseTo(0.006 * (1.25 + 5 * 0.1), 8)
  expect(data.models[0].cost_usd).toEqual(data.cost_usd)
})

test('keepWarm saves where pauses outlast the long TTL, and the finding says about how much', async () => {
  const { data, diagnostics } = await replay(rows(60, undefined, 70 * MINUTE))
  const saving = data.cost_usd.garner - data.cost_usd.garner_keep_warm
  expect(saving).toBeGreaterThan(0.4 * data.cost_usd.garner)
  expect(data.pings.budget_reached).toBe(false)
  const { observed_usd } = diagnostics.find(({ code }) => code === 'KEEP_WARM_OFF')
  expect(observed_usd / saving).toBeGreaterThan(0.7)
  expect(observed_usd / saving).toBeLessThan(1.2)
  const promised = diagnostics.reduce((sum, finding) => sum + finding.observed_usd, 0)
  expect(promised).toBeLessThan(data.input_cost_usd.garner)
})

test('a budget that stops pings is reported, and is no warning', async () => {
  const warnings = []
  const edits = { reorderSystem: false, pingBudgetUsd: 0.002 }
  const reader = new CallReader(new Problems(), undefined, undefined)
  const { pings } = await withScratchFolder(async (folder) => {
    const optIns = new OptIns(folder, edits, { hasPauses: true, hasBursts: false, singleTurnSites: [] }, (text) =>
      warnings.push(text),
    )
    for (const row of rows(16, undefined, 70 * MINUTE))
      await optIns.add(reader.toCall({ text: JSON.stringify(row), line: 1, item: null, atMs: row.timestamp }))
    return optIns.finish().finally(() => optIns.close())
  })
  expect({ reached: pings.budget_reached, warnings }).toEqual({ reached: true, warnings: [] })
})

test('with stagger, one call of a burst writes and the others read', async () => {
  const { data, diagnostics } = await replay(rows(12, same, 10))
  expect(data.input_cost_usd.garner_stagger).toBeCloseTo(0.006 * (1.25 + 11 * 0.1), 8)
  const saving = data.cost_usd.garner - data.cost_usd.garner_stagger
  expect(diagnostics.find(({ code }) => code === 'STAGGER_OFF').observed_usd / saving).toBeCloseTo(1, 1)
})

test('the text names each row and the fixed rule', async () => {
  const log = [0, 10, 7 * MINUTE].map((ms) => ({ timestamp: START_MS + ms, ...same() }))
  expect((await garner('replay', saved(log))).stdout).toMatch(
    /Garner, keepWarm.*Garner, stagger.*Best fixed pings.*With keepWarm.*best fixed ping rule.*With stagger/s,
  )
})
