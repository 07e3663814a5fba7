import { expect, test } from 'vitest'
import { claude, gpt, MINUTE, SECOND, user, words } from '../../../tools/simulator/support'
import { history, lab, listMarkers, listTexts } from './support'

/** The first call of a process that starts after the traffic has been learned. */
async function firstCallAfter(request, pauseMs) {
  const { g, repeat, spawn, send } = lab()
  await repeat(60, request, pauseMs)
  await g.close()
  const fresh = spawn()
  await fresh.ready()
  return send(request('next'), pauseMs, fresh)
}

test('a fresh process cuts a template on its first call, and reads it', async () => {
  const request = (name) => claude({ messages: [user(`${words(2400)}\n\n${words(900, `${name}`)}`)] })
  const { sent, read, write } = await firstCallAfter(request, 20 * SECOND)
  expect(listTexts(sent.messages[0].content)).toHaveLength(2)
  expect(read).toBeGreaterThanOrEqual(2400)
  expect(write).toBe(0)
})

test('a fresh process leaves a one-off document unmarked', async () => {
  const request = (name) => claude({ system: 'Summarise.', messages: [user(words(3000, `${name}`))] })
  expect(listMarkers((await firstCallAfter(request, 20 * SECOND)).sent)).toEqual([])
})

test('a job that starts a new process for every run keeps its instructions for an hour', async () => {
  const { spawn, send } = lab()
  const calls = []
  for (let run = 0; run < 30; run++) {
    const g = spawn()
    await g.ready()
    calls.push(await send(claude({ system: words(5000), messages: [user(words(500, `${run}`))] }), 10 * MINUTE, g))
    await g.close()
  }
  for (const { sent, read } of calls.slice(-5)) {
    expect(listMarkers(sent)[0]).toBe('system.0 1h')
    expect(read).toBeGreaterThan(5000)
  }
})

const SIZES = { opening: 1500, each: 600 }
const onGpt = (fields) => (name, turn) =>
  gpt({ messages: [{ role: 'system', content: words(1500) }, ...history(name, turn, SIZES)], ...fields })

test.each([
  ['Claude', (name, turn) => claude({ system: words(1500), messages: history(name, turn, SIZES) })],
  ['OpenAI', onGpt({})],
  ['OpenAI in explicit mode', onGpt({ prompt_cache_options: { mode: 'explicit' } })],
])('%s: each turn reads all of the last one, which another worker sent', async (_, request) => {
  const { g, spawn, send } = lab()
  const workers = [g, spawn(), spawn()]
  let sent = 0
  for (let chat = 0; chat < 8; chat++) {
    let before = await send(request(`chat ${chat}`, 0), 15 * SECOND, workers[sent++ % 3])
    for (let turn = 1; turn < 7; turn++) {
      const call = await send(request(`chat ${chat}`, turn), 15 * SECOND, workers[sent++ % 3])
      expect(call.read, `chat ${chat}, turn ${turn}`).toBe(before.plain + before.read + before.write)
      before = call
    }
  }
})

test('on OpenAI, a worker that never saw the conversation marks where its last request ended', async () => {
  const { sent } = await lab().send(onGpt({ prompt_cache_options: { mode: 'explicit' } })('chat', 3))
  expect(listMarkers(sent).slice(-2)).toEqual(['messages.5.content.0 default', 'messages.7.content.0 default'])
})
