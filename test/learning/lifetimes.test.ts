import { expect, test } from 'vitest'
import { claude, gpt, MINUTE, user, words } from '../simulator/support'
import { history, lab, markersOf, total } from './support'

const job = (name, run) => claude({ system: words(5000, name), messages: [user(words(500, `${name} ${run}`))] })

test('a job that runs every ten minutes keeps its instructions for an hour, and leaves its input unmarked', async () => {
  const calls = await lab().repeat(40, (run) => job('report', run), 10 * MINUTE)
  expect(calls[0].long).toBe(0)
  for (const { sent, read, write } of calls.slice(-10)) {
    expect(markersOf(sent)).toEqual(['system.0 1h'])
    expect(read).toBeGreaterThan(5000)
    expect(write).toBe(0)
  }
})

test('on OpenAI Chat, ten minutes fit the lifetime, and a job every two hours stops writing', async () => {
  const request = (run) => gpt({ messages: [{ role: 'system', content: words(5000) }, user(words(500, `${run}`))] })
  expect((await lab().repeat(30, request, 10 * MINUTE)).at(-1).read).toBeGreaterThan(5000)
  const calls = await lab().repeat(30, request, 120 * MINUTE)
  expect(total(calls, 'long')).toBe(0)
  expect(calls.at(-1).write).toBe(0)
})

test('on OpenAI Responses, a job every two hours gets the twelve-hour lifetime', async () => {
  const input = (run) => [{ role: 'developer', content: words(5000) }, user(words(500, `${run}`))]
  const calls = await lab().repeat(30, (run) => ({ model: 'gpt-6-sol', input: input(run) }), 120 * MINUTE)
  expect(markersOf(calls.at(-1).sent)).toEqual(['input.0.content.0 12h'])
  expect(calls.at(-1).read).toBeGreaterThan(5000)
})

test('a job that runs once a day stops writing', async () => {
  const calls = await lab().repeat(25, (run) => job('nightly', run), 24 * 60 * MINUTE)
  expect(calls[0].write).toBeGreaterThan(5000)
  expect(total(calls.slice(-5), 'write')).toBe(0)
})

test('of two untagged call sites, one writes its first message and the other does not', async () => {
  const { send } = lab()
  const discuss = (name, turn) =>
    claude({ system: words(1500, 'Discuss'), messages: history(name, turn, { opening: 3000 }) })
  const classify = (name) => claude({ system: words(1500, 'Classify'), messages: [user(words(3000, name))] })
  const rounds = []
  for (let round = 0; round < 40; round++) {
    const opened = await send(discuss(`chat ${round}`, 0))
    const classified = []
    for (const turn of [1, 2, 3]) {
      classified.push(await send(classify(`document ${round} ${turn}`)))
      await send(discuss(`chat ${round}`, turn))
    }
    rounds.push({ opened, classified })
  }
  for (const { opened, classified } of rounds.slice(-5)) {
    expect(opened.write).toBeGreaterThan(3000)
    expect(total(classified, 'write')).toBe(0)
    expect(total(classified, 'read')).toBeGreaterThan(3 * 1500)
  }
})

test('each tenant gets the lifetime that suits its own rhythm', async () => {
  const { send, clock } = lab()
  const everyMinutes = { busy: 1, quiet: 20, rare: 150 }
  const calls = { busy: [], quiet: [], rare: [] }
  for (let minute = 0; minute <= 1500; minute++) {
    clock.now += MINUTE
    for (const [tenant, every] of Object.entries(everyMinutes)) {
      // The busy tenant works in the first and the last hour only, which keeps the test quick.
      if (minute % every !== 0 || (tenant === 'busy' && minute > 60 && minute < 1440)) continue
      const system = `${words(50, 'You help the customers of this shop')}${words(4000, tenant)}`
      calls[tenant].push(await send(claude({ system, messages: [user(words(50, `${minute}`))] }), 0))
    }
  }
  expect(total(calls.busy.slice(0, 60), 'long')).toBe(0)
  expect(calls.busy.at(-1).read).toBeGreaterThan(4000)
  expect(markersOf(calls.quiet.at(-1).sent)).toEqual(['system.0 1h'])
  expect(calls.quiet.at(-1).read).toBeGreaterThan(4000)
  expect(total(calls.rare.slice(-3), 'write')).toBe(0)
})

test.each([
  ['buys the long lifetime where all traffic paused', false],
  ['buys none where other calls went on meanwhile', true],
])("before anything is learned, a conversation's pause %s", async (_, isBusy) => {
  const { send } = lab({ manifestRefreshInterval: 0 })
  const turn = (name, at) => claude({ system: words(2000), messages: history(name, at, { opening: 3000 }) })
  await send(turn('slow', 0))
  if (isBusy) await send(turn('other', 0), 4 * MINUTE)
  const { long } = await send(turn('slow', 1), (isBusy ? 4 : 8) * MINUTE)
  expect(long > 0).toBe(!isBusy)
})
