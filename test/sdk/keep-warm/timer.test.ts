import { expect, onTestFinished, test, vi } from 'vitest'
import { openGarner } from '../client/support'
import { toClaude } from './support'

const answer = (usage) => ({ usage: { input_tokens: 1, output_tokens: 0, ...usage } })

test.each([
  ['on time sends its ping with no flush', 241, 1],
  ['late sends nothing', 301, 0],
])('a timer that fires %s', async (_, seconds, pings) => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] })
  const { g, clock, close } = openGarner()
  onTestFinished(async () => {
    vi.useRealTimers()
    await close()
  })
  const keepWarm = vi.fn(() => answer({ cache_read_input_tokens: 5000 }))
  await g.call(toClaude(), () => answer({ cache_creation_input_tokens: 5000 }), { keepWarm })
  await vi.advanceTimersByTimeAsync(1000)
  clock.now += seconds * 1000
  await vi.advanceTimersByTimeAsync(255_000)
  expect(keepWarm).toHaveBeenCalledTimes(pings)
})
