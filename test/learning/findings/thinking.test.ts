import { expect, test } from 'vitest'
import { optimize } from '../../../src/learning'
import { assistant, text, times, user } from '../../tools/simulator/support'
import {
  CLAUDE,
  clock,
  expectPrice,
  expectWarning,
  listCodes,
  observe,
  paste,
  prose,
  question,
  request,
} from './support'
import { RULES } from './ways'

const OPUS = 'claude-opus-5-5'
const BY_HAND_ONLY = /^Send the text as two blocks: \[.*\]$/
const CODE = 'REWRITE_HELD_BACK'
const withOptions = (options) => ({ through: ({ g }) => g.with(options) })
const template =
  (model, gap = '\n\n') =>
  (call) =>
    request(model, { messages: [user(`${RULES}${gap}${prose(500, call)}`)] })

test.each([
  ['\n\n', 'first message, block 1, paragraph 12', {}],
  ['\n', 'first message, block 1, a line in paragraph 12', {}],
  ['\n\n', 'first message, block 1, paragraph 12', { job: "it's graded", team: 'a' }],
])('pasting the line for a cut after %j at %s, with tags %j, saves its price', async (gap, place, tags) => {
  const faulty = await observe(28, template(OPUS, gap), withOptions({ tags }))
  const finding = expectWarning(faulty, CODE, place, /"sites": /)
  expect(finding.message).toContain("28 of the site's 28 calls had no follow-up")
  const fixed = await observe(28, template(OPUS, gap), { ...withOptions({ tags }), options: paste(finding) })
  expectPrice(finding, faulty, fixed)
  expect(fixed.findings).toEqual([])
  expect(fixed.events.at(-1).trace.site).toBe(finding.site)
})

test.each([
  ['shares its tag', { team: 'a' }, { team: 'a', feature: 'chat' }],
  ['has its shape', undefined, undefined],
])('the line leaves alone a site that %s', async (_, tags, otherTags) => {
  const { findings } = await observe(12, template(OPUS), withOptions({ tags }))
  const chat = (call) => request(OPUS, { messages: [user(`Chat.\n\n${RULES}\n\n${prose(500, call)}`)] })
  const { events } = await observe(8, chat, { ...withOptions({ tags: otherTags }), options: paste(findings[0]) })
  expect(events.map(({ trace }) => trace.rewritable)).toEqual(times(8, () => false))
})

test('a sensitive site gets a line only where its id outlasts the process', async () => {
  const sensitive = withOptions({ privacy: 'sensitive' })
  const plain = await observe(20, template(OPUS), sensitive)
  const { advice } = expectWarning(plain, CODE, 'first message, block 1, paragraph 12', /g.call.*"singleTurn": true/)
  expect(advice).not.toContain('"sites"')

  const options = { hashSecret: 'a secret that every process has in common' }
  const [finding] = (await observe(20, template(OPUS), { ...sensitive, options })).findings
  const { events } = await observe(8, template(OPUS), { ...sensitive, options: { ...options, ...paste(finding) } })
  expect(events.map(({ trace }) => trace.rewritable)).toEqual(times(8, () => true))
})

test('a site with a follow-up is not told to pass singleTurn, even though no thought came back', async () => {
  const make = template(OPUS)
  const followUp = request(OPUS, { messages: [...make(0).messages, assistant('Done.'), question(0)] })
  const [{ message, advice }] = (await observe(20, (call) => (call === 9 ? followUp : make(call)))).findings
  expect(message).toContain("19 of the site's 20 calls had no follow-up")
  expect(advice).toMatch(BY_HAND_ONLY)
})

test("under rewrite: 'never' the option is named as the cause", async () => {
  const observed = await observe(12, template(CLAUDE), withOptions({ rewrite: 'never' }))
  expectWarning(observed, CODE, 'first message, block 1, paragraph 12', /rewrite: 'safe'/)
})

const TOOLS = times(24, (at) => ({ type: 'function', name: `tool_${at}`, description: prose(100, at), parameters: {} }))
const HELD = {
  'first message, block 1, paragraph 12': template(OPUS),
  'system block 1': (call) => request(OPUS, { system: [clock(call), RULES], messages: [question(call)] }),
  tools: (call) => ({
    model: 'gpt-6.2-sol',
    store: false,
    tools: [...TOOLS.slice(call % 24), ...TOOLS.slice(0, call % 24)],
    input: [{ role: 'system', content: RULES }, question(call)],
  }),
}

test.each(Object.entries(HELD))('a rewrite at %s is reported until its line is pasted', async (place, make) => {
  const world = await observe(70, make, { options: { reorderSystem: true } })
  const finding = expectWarning(world, CODE, place, /"sites": /)
  const fixed = await observe(70, make, { options: { reorderSystem: true, ...paste(finding) } })
  expect(fixed.calls.at(-1).read).toBeGreaterThan(2500)
  expect(fixed.findings.filter(({ severity }) => severity === 'warning')).toEqual([])
})

test("where thoughts come back, singleTurn is not advised, and the finding ends with rewrite: 'always'", async () => {
  const make = template(OPUS)
  const thought = assistant([{ type: 'thinking', thinking: 'Hm.', signature: 'c2lnbmVk' }, text('Done.')])
  const followUp = request(OPUS, { messages: [...make(0).messages, thought, question(0)] })
  const world = await observe(45, (call) => (call === 1 ? followUp : make(call)), {
    vendor: { checksSignatures: false },
  })
  const finding = expectWarning(world, CODE, 'first message, block 1, paragraph 12', /every turn.*"rewrite": "always"/)
  expect(finding.message).toContain('this site sends it back')
  expect(finding.advice).not.toContain('singleTurn')
  await world.repeat(5, (call) => make(50 + call), undefined, world.g.with({ rewrite: 'always' }))
  expect(listCodes((await world.examine()).findings)).not.toContain(CODE)
})

test('one dropped thought is reported first, for as long as it stops rewrites', async () => {
  const { events, clock: time } = await observe(20, template(OPUS), withOptions({ tags: { job: 'grade' } }))
  const run = (window, current, now = time.now) => {
    const pricing = { priceCall: () => 1, priceInputToken: () => 1e-6 }
    const steps = optimize({
      provider: 'anthropic',
      model: OPUS,
      events: window,
      current,
      now,
      pricing,
      sampleRate: 0.1,
    })
    for (let step = steps.next(); ; step = steps.next()) if (step.done) return step.value
  }
  const dropped = { ...events[3], thoughts: { ...events[3].thoughts, carried: true, dropped: true, urgent: true } }
  const { insights, manifest } = run(events.with(3, dropped), undefined)
  const reported = { code: 'THOUGHT_DROPPED', calls: 1, tags: { job: 'grade' }, site: insights.sites[0].site }
  expect(insights.findings).toMatchObject([
    { ...reported, monthly_usd: null, message: expect.stringContaining('rewrites have stopped') },
    { code: CODE, advice: expect.stringMatching(BY_HAND_ONLY) },
  ])
  expect(run(events.slice(4), manifest).insights.findings[0]).toMatchObject(reported)
  const weekLater = time.now + 8 * 86_400_000
  expect(listCodes(run(events.slice(4), manifest, weekLater).insights.findings)).not.toContain('THOUGHT_DROPPED')
})
