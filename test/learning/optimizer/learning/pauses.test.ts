import { expect, test, vi } from 'vitest'
import { respond } from '../../../support/vendor/simulator'
import { assistant, claude, MINUTE, SECOND, user, words } from '../../../tools/simulator/support'
import { history, IN_MEMORY, lab } from './support'

const TICK = 30 * SECOND

/** Starts a conversation every two minutes. `plan` gives the minutes before its second turn, if it has one. */
async function run(plan, { workers = 1, conversations = 40, greeting = [] } = {}) {
  const { g, spawn, clock, vendor } = lab(IN_MEMORY)
  const fleet = [g, ...Array.from({ length: workers - 1 }, spawn)]
  const bill = (params) => respond('anthropic', params, vendor.simulator.bill('anthropic', params, clock.now))
  const results = Array.from({ length: conversations }, () => ({ pings: 0, read: 0 }))
  const turns = results.flatMap((_, id) => {
    const { after, callsTool } = plan(id)
    const first = { id, turn: 0, at: clock.now + id * 2 * MINUTE, callsTool }
    return after ? [first, { id, turn: 1, at: first.at + after * MINUTE }] : [first]
  })
  const end = Math.max(...turns.map(({ at }) => at)) + 10 * MINUTE
  for (; clock.now <= end; clock.now += TICK) {
    for (const worker of fleet) await worker.flush()
    for (const { id, turn, callsTool } of turns.filter(({ at }) => at === clock.now)) {
      const keepWarm = (ping) => {
        if (turn === 0) results[id].pings++
        return bill(ping)
      }
      const send = (params) => ({ ...bill(params), ...(callsTool && { stop_reason: 'tool_use' }) })
      const messages = [...greeting, ...history(`chat ${id}`, turn, { opening: 3000 })]
      const params = claude({ model: 'claude-sonnet-5-5', system: words(10), messages })
      const { response } = await fleet[(id + turn) % workers].call(params, send, { keepWarm })
      if (turn === 1) results[id].read = response.usage.cache_read_input_tokens
    }
  }
  return results
}

test.each([
  ['apart', []],
  ['alike', [user('Hi'), assistant('Yes?')]],
])(
  'a wait of twelve minutes for a tool is bridged, and one that never ends is not, where chats open %s',
  async (_, greeting) => {
    const last = (
      await run((id) => (id % 2 ? { after: 12, callsTool: true } : {}), { conversations: 60, greeting })
    ).slice(-10)
    for (const [at, { pings, read }] of last.entries()) {
      // A ping falls due every four minutes, so the third goes out just before the tool returns.
      expect(pings).toBe(at % 2 ? 3 : 0)
      expect(read > 3000).toBe(at % 2 === 1)
    }
  },
)

test('a worker whose conversations go on elsewhere stops pinging them', async () => {
  const results = await run(() => ({ after: 1 }), { workers: 2 })
  expect(results[0].pings).toBeGreaterThan(0)
  expect(results.slice(-20).map(({ pings }) => pings)).toEqual(Array(20).fill(0))
})

test('a sudden crowd of conversations is not pinged on a guess', async () => {
  const { g, clock, vendor } = lab(IN_MEMORY)
  const bill = (params) => respond('anthropic', params, vendor.simulator.bill('anthropic', params, clock.now))
  const keepWarm = vi.fn(bill)
  for (let id = 0; id < 50; id++)
    await g.call(claude({ messages: history(`chat ${id}`, 0, { opening: 3000 }) }), bill, { keepWarm })
  for (let tick = 0; tick < 12; tick++, clock.now += TICK) await g.flush()
  expect(keepWarm).not.toHaveBeenCalled()
})
