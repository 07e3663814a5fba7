import { describe, expect, it } from 'vitest'
import { assistant, user, words } from '../../tools/simulator/support'
import { setUpPings, toClaude } from './support'

const chat = (texts, fields = {}) =>
  toClaude('a', { system: 'Be kind.', messages: texts.map((text, at) => (at % 2 ? assistant : user)(text)), ...fields })
const [A, B, C] = ['a', 'b', 'c'].map((name) => words(3000, name))
const tools = [{ name: 'search', input_schema: { type: 'object' } }]

/** Makes the calls in turn, and gives the indexes of those whose conversations are then pinged. */
async function listPinged(requests) {
  const { send, call, pause } = await setUpPings()
  const pinged = []
  for (const [at, params] of requests.entries()) {
    function keepWarm(ping) {
      if (ping.messages.length === params.messages.length) pinged.push(at)
      return send(ping)
    }
    await call(params, { keepWarm })
  }
  await pause()
  return pinged.sort()
}

describe('both are kept warm', () => {
  it.each([
    ['conversations with one greeting', chat(['Hi', 'Yes?', A]), chat(['Hi', 'Yes?', B])],
    ['such conversations of different lengths', chat(['Hi', 'Yes?', A]), chat(['Hi', 'Yes?', B, 'Done.', 'More'])],
    ["two tenants' conversations", chat(['Hi'], { system: A }), chat(['Hi', 'Yes?', 'Help'], { system: B })],
    [
      'a conversation and its side call',
      chat([A], { tools }),
      chat([A, 'Done.', 'Well?'], { system: 'Give a title.' }),
    ],
  ])('%s', async (_, first, second) => {
    expect(await listPinged([first, second])).toEqual([0, 1])
  })

  it('conversations that each sent the greeting, of which one goes on', async () => {
    const [hi, a, b] = [chat(['Hi']), chat(['Hi', 'Yes?', A]), chat(['Hi', 'Yes?', B])]
    expect(await listPinged([hi, hi, a, b, a, chat(['Hi', 'Yes?', A, 'Done.', 'More'])])).toEqual([3, 5])
  })
})

describe("a turn's pings end when its conversation goes on", () => {
  const next = [A, 'Done.', 'More']

  it.each([
    ['with one more tool', chat([A]), chat(next, { tools })],
    ['on another model', chat([A]), chat(next, { model: 'claude-opus-5-5' })],
    ['with a longer system prompt', chat([A]), chat(next, { system: 'Be kind.\nIt is noon.' })],
    ['with its tools under new instructions', chat([A], { tools }), chat(next, { tools, system: 'Be brief.' })],
    ['without its first exchange', chat([A, 'One.', B]), chat([B.slice(1), 'One.', B, 'Two.', C])],
    ['after turns on other workers', chat([A]), chat([...next, 'Again.', 'And more'])],
    [
      'without the context of its last question',
      chat([...next, 'Two.', `${B} Why?`]),
      chat([...next, 'Two.', 'Why?', 'Three.', `${C} How?`]),
    ],
  ])('%s', async (_, first, second) => {
    expect(await listPinged([first, second])).toEqual([1])
  })

  it('with its last question edited', async () => {
    expect(await listPinged([chat([A]), chat([A, 'Done.', B]), chat([A, 'Done.', C])])).toEqual([2])
  })

  it('before its answer has been read', async () => {
    const { call, pause, pings } = await setUpPings()
    const { response } = await call(chat([A], { stream: true }))
    await call(chat(next), { keepWarm: false })
    for await (const _event of response);
    await pause()
    expect(pings()).toEqual([])
  })
})
