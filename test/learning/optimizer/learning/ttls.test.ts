import { expect, test } from 'vitest'
import { claude, gpt, MINUTE, user, words } from '../../../tools/simulator/support'
import { history, IN_MEMORY, lab, listMarkers, total } from './support'

const job = (name, run) => claude({ system: words(5000, name), messages: [user(words(500, `${name} ${run}`))] })

test('a job that runs every ten minutes keeps its instructions for an hour, and leaves its input unmarked', async () => {
  const calls = await lab(IN_MEMORY).repeat(40, (run) => job('report', run), 10 * MINUTE)
  expect(calls[0].long).toBe(0)
  for (const { sent, read, write } of calls.slice(-10)) {
    expect(listMarkers(sent)).toEqual(['system.0 1h'])
    expect(read).toBeGreaterThan(5000)
    expect(write).toBe(0)
  }
})

test('on OpenAI Chat, ten minutes fit the lifetime, and a job every two hours stops writing', async () => {
  const request = (run) => gpt({ messages: [{ role: 'system', content: words(5000) }, user(words(500, `${run}`))] })
  expect((await lab(IN_MEMORY).repeat(30, request, 10 * MINUTE)).at(-1).read).toBeGreaterThan(5000)
  const calls = await lab(IN_MEMORY).repeat(30, request, 120 * MINUTE)
  expect(total(calls, 'long')).toBe(0)
  expect(calls.at(-1).write).toBe(0)
})

test('on OpenAI Responses, a job every two hours gets the twelve-hour lifetime', async () => {
  const input = (run) => [{ role: 'developer', content: words(5000) }, user(words(500, `${run}`))]
  const calls = await lab(IN_MEMORY).repeat(30, (run) => ({ model: 'gpt-6-sol', input: input(run) }), 120 * MINUTE)
  expect(listMarkers(calls.at(-1).sent)).toEqual(['input.0.content.0 12h'])
  expect(calls.at(-1).read).toBeGreaterThan(5000)
})

test('a job that runs once a day stops writing', async () => {
  const calls = await lab(IN_MEMORY).repeat(25, (run) => job('nightly', run), 24 * 60 * MINUTE)
  expect(calls[0].write).toBeGreaterThan(5000)
  expect(total(calls.slice(-5), 'write')).toBe(0)
})

test('of two untagged call sites, one writes its first message and the other does not', async () => {
  const { send } = lab(IN_MEMORY)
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
  const { send, clock } = lab(IN_MEMORY)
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
  expect(listMarkers(calls.quiet.at(-1).sent)).toEqual(['system.0 1h'])
  expect(calls.quiet.at(-1).read).toBeGreaterThan(4000)
  expect(total(calls.rare.slice(-3), 'write')).toBe(0)
})

test.each([
  ['buys the long lifetime where all traffic paused', false],
  ['buys none where other calls went on meanwhile', true],
])("before anything is learned, a conversation's pause %s", async (_, isBusy) => {
  const { send } = lab({ ...IN_MEMORY, manifestRefreshInterval: 0 })
  const turn = (name, at) => claude({ system: words(2000), messages: history(name, at, { opening: 3000 }) })
  await send(turn('slow', 0))
  if (isBusy) await send(turn('other', 0), 4 * MINUTE)
  const { long } = await send(turn('slow', 1), (isBusy ? 4 : 8) * MINUTE)
  expect(long > 0).toBe(!isBusy)
})

const ask = (head, question) => ({
  model: 'gpt-6-sol',
  input: [{ role: 'developer', content: words(2000, head) }, user(words(50, question))],
})

test('tenants that keep coming back get the twelve-hour lifetime before any has paused, and keep it', async () => {
  const { send, repeat } = lab(IN_MEMORY)
  // Every other call is one of three regulars. Each call between them brings a tenant that then stays away for hours.
  const tenant = (at) => (at % 2 === 0 ? `regular ${(at / 2) % 3}` : `rare ${at}`)
  const calls = await repeat(16, (at) => ask(tenant(at), `question ${at}`), MINUTE)
  expect(total(calls.slice(0, 6), 'long')).toBe(0)
  expect(calls[9].long).toBeGreaterThan(2000)

  await repeat(9, (at) => ask(`regular ${at % 3}`, `later ${at}`), 4 * MINUTE)
  expect((await send(ask('newcomer', 'hello'), MINUTE)).long).toBeGreaterThan(2000)
  expect((await send(ask('rare 9', 'back again'), 180 * MINUTE)).read).toBeGreaterThan(2000)
})

test.each([
  ['never come back', (at) => `document ${at}`],
  ['follow one another, as a dated prompt does', (at) => `minute ${Math.floor(at / 2)}`],
  ['are one busy prompt', () => 'support'],
])('heads that %s get no long write', async (_, head) => {
  const calls = await lab(IN_MEMORY).repeat(40, (at) => ask(head(at), `question ${at}`), MINUTE)
  expect(total(calls, 'write')).toBeGreaterThan(2000)
  expect(total(calls, 'long')).toBe(0)
})

test("a customer's head gets no long write, though its conversation goes on among others", async () => {
  const turn = (at) =>
    claude({ system: words(2000, `customer ${at % 8}`), messages: history(`chat ${at % 8}`, Math.floor(at / 8)) })
  const calls = await lab(IN_MEMORY).repeat(32, turn)
  expect(total(calls, 'read')).toBeGreaterThan(24 * 2000)
  expect(total(calls, 'long')).toBe(0)
})

test.each([
  ['beside one busy head', (at) => (at % 2 === 0 ? 'support' : `document ${at}`)],
  ['two at a time', (at) => `document ${2 * Math.floor(at / 6) + (at % 2)}`],
])('heads that pass %s soon stop getting long writes', async (_, head) => {
  const calls = await lab({ ...IN_MEMORY, manifestRefreshInterval: 0 }).repeat(48, (at) =>
    ask(head(at), `question ${at}`),
  )
  expect(total(calls.slice(18), 'write')).toBeGreaterThan(2000)
  expect(total(calls.slice(18), 'long')).toBe(0)
})
