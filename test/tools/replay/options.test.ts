import { expect, test } from 'vitest'
import { handbook } from '../../../examples/support/handbook'
import { applyFixedRule } from '../../../src/tools/simulator'
import { clock, prose } from '../../learning/findings/support'
import { garner } from '../../server/support'
import { assistant, text, user } from '../simulator/support'
import { ask, replay, rows, saved } from './support'

const document = (index) => ask(prose(2000, index), { system: undefined })
const MARKED = rows(50, (index) => ({ request: applyFixedRule('usual', 'anthropic', document(index)) }), 60_000)
const clocked = (index) => ask('Hello?', { system: [text(clock(index)), text(handbook)] })

test('a log with markers is shown with them kept and with them replaced', async () => {
  const { cost_usd, input_cost_usd, models } = (await replay(MARKED)).data
  expect(cost_usd.garner).toBe(cost_usd.as_logged)
  expect(cost_usd.garner_replacing_markers).toBeLessThan(0.9 * cost_usd.garner)
  expect(input_cost_usd).toEqual(cost_usd)
  expect(models[0].cost_usd).toEqual(cost_usd)

  const replacing = (await replay(MARKED, '--caller-markers', 'replace')).data.cost_usd
  expect(replacing.garner).toBe(cost_usd.garner_replacing_markers)
  expect(replacing).not.toHaveProperty('garner_replacing_markers')
  const { stdout } = await garner('replay', saved(MARKED))
  expect(stdout).toMatch(/^Garner, replacing +\$/m)
  expect(stdout).toMatch(/against that:\s+saved/)
})

test('--reorder-system lets a clock move back, and a log without markers has one Garner', async () => {
  const log = rows(30, (index) => ({ request: clocked(index) }))
  const { cost_usd } = (await replay(log)).data
  expect(cost_usd).not.toHaveProperty('garner_replacing_markers')
  expect((await replay(log, '--reorder-system')).data.cost_usd.garner).toBeLessThan(0.7 * cost_usd.garner)
})

test('explain takes the same flags', async () => {
  const file = saved(JSON.stringify(MARKED[0].request))
  const markedBy = async (...flags) =>
    (await garner('explain', file, '--json', ...flags)).json.data.markers.map(({ by }) => by)
  expect(await markedBy('--reorder-system')).toContain('caller')
  expect(await markedBy('--caller-markers', 'replace')).not.toContain('caller')
  expect((await garner('explain', file, '--caller-markers', 'drop')).code).toBe(2)
})

test.each([
  [
    'anthropic',
    (id, opening) => ({
      model: 'claude-opus-5-5',
      max_tokens: 100,
      messages: [
        opening,
        ...(id
          ? [assistant([{ type: 'thinking', thinking: 'Hm.', signature: `EqQB${id}` }, text('Done.')]), user('Why?')]
          : []),
      ],
    }),
  ],
  [
    'openai-responses',
    (id, opening) => ({
      model: 'gpt-6.2-sol',
      store: false,
      input: [
        opening,
        ...(id
          ? [
              { type: 'reasoning', id: `rs_${id}`, summary: [], encrypted_content: `gAAAA${id}` },
              assistant('Done.'),
              user('Why?'),
            ]
          : []),
      ],
    }),
  ],
] as const)('thoughts that a real vendor signed are replayed, in %s', async (format, make) => {
  // The follow-ups begin only after Garner has started to cut.
  const log = rows(50, (index) => {
    const opening = user(`${handbook}\n\n${prose(100, index < 45 ? index : index - 5)}`)
    return { request: applyFixedRule('usual', format, make(index < 45 ? undefined : index, opening)) }
  })
  const { code, data } = await replay(log)
  expect([code, data.calls, data.skipped.refused]).toEqual([0, 50, 0])
  expect(data.cost_usd.garner_replacing_markers).toBeLessThan(data.cost_usd.as_logged)
})
