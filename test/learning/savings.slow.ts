import { expect, test } from 'vitest'
import { compare } from '../../bench/savings/compare'
import { scenario } from '../../bench/scenarios'

// Costs are shares of the input bill with no caching. Runs are short, so each limit leaves room for the learning.
async function run(label, calls, setup = {}) {
  const result = await compare({ ...scenario(label), calls }, setup)
  expect(result).toMatchObject({ refused: 0, failed: 0, thoughts: { dropped: 0 } })
  return result
}

test.each([
  ['coding-agent claude-sonnet-5-5', 200],
  ['support-busy gpt-6.2-sol', 200],
])('%s: gives up nothing where the usual rule is already good', async (label, calls) => {
  const { garner, usual } = await run(label, calls)
  expect(garner / usual).toBeLessThan(1.02)
})

test.each([
  ['one-off claude-sonnet-5-5', 200],
  ['rag claude-sonnet-5-5', 250],
  ['never-reads claude-sonnet-5-5', 250],
])('%s: stops paying for writes that nothing reads', async (label, calls) => {
  const { garner, usual, best } = await run(label, calls)
  expect(usual / best).toBeGreaterThan(1.2)
  expect(garner / best).toBeLessThan(1.06)
})

test.each([
  ['template+singleTurn claude-sonnet-5-5', 200],
  ['template-line+singleTurn gpt-6.2-sol', 200],
  ['clock gpt-6.2-sol', 200],
  ['shuffled-tools claude-sonnet-5-5', 200],
  ['customer-first gpt-6-sol', 200],
])('%s: a rewrite beats every fixed rule by a wide margin', async (label, calls) => {
  const { garner, best } = await run(label, calls)
  expect(garner / best).toBeLessThan(0.6)
})

test.each(['claude-sonnet-5-5', 'gpt-6.2-sol'])('%s: by default, a quiet site keeps its form', async (model) => {
  const { garner, best, thoughts } = await run(`late-follow-ups ${model}`, 400)
  expect(thoughts.returned).toBeGreaterThan(1)
  // Near the best fixed rule from both sides: a cut would have cost far less.
  expect(garner / best).toBeGreaterThan(0.95)
  expect(garner / best).toBeLessThan(1.05)
})

test("a framework's markers cost no more with Garner, and less once it may replace them", async () => {
  const kept = await run('template+keep claude-sonnet-5-5', 100)
  const replaced = await run('template+replace claude-sonnet-5-5', 100)
  expect(kept.garner).toBeLessThanOrEqual(kept.usual)
  expect(replaced.garner).toBeLessThan(kept.garner)
})

test('a job that runs every ten minutes gets the long lifetime', async () => {
  const { garner, usual } = await run('ten-minute-job claude-sonnet-5-5', 100)
  expect(usual).toBeGreaterThan(1.2)
  expect(garner).toBeLessThan(0.35)
})

test("OpenAI's long lifetime is open to Garner and the fixed rules on Responses, and to neither on Chat", async () => {
  const responses = await run('support-quiet gpt-6.2-sol', 150)
  expect(responses.bestRule).toMatch(/long/)
  expect(responses.garner / responses.usual).toBeLessThan(0.9)

  const chat = await run('support-quiet gpt-6.2-sol', 150, { chat: true })
  expect(chat.bestRule).not.toMatch(/long/)
  expect(chat.garner / chat.best).toBeCloseTo(1, 1)
})

test('two untagged call sites each get their own policy', async () => {
  const { garner, best } = await run('opposite-sites claude-sonnet-5-5', 300)
  expect(garner).toBeLessThan(best)
})

test('workers that share a file and keep restarting still use what was learned', async () => {
  const { garner, best } = await run('template+singleTurn claude-sonnet-5-5', 200, { workers: 2, restartEvery: 25 })
  expect(garner / best).toBeLessThan(0.6)
})

test('misses inside a burst are not blamed on the vendor, so shared instructions stay cached', async () => {
  const { garner, best } = await run('bursts claude-sonnet-5-5', 300)
  expect(garner / best).toBeLessThan(0.95)
})
