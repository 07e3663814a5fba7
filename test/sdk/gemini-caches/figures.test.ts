import { expect, test } from 'vitest'
import { ask, HANDBOOK, MINUTE, MODEL, openAccount, openWorker } from './support'

const HOUR = 60 * MINUTE

async function implicitOnly({ ai, clock }, count, gap) {
  for (let index = 0; index < count; index++) {
    clock.now += gap
    await ai.models.generateContent(ask(index))
  }
}

/** The usual rule: whenever there is no cache, make one for the default hour. */
async function alwaysCached({ ai, clock }, count, gap) {
  let [name, expiresAt] = [undefined, 0]
  for (let index = 0; index < count; index++) {
    clock.now += gap
    if (clock.now >= expiresAt) {
      name = (await ai.caches.create({ model: MODEL, config: { systemInstruction: HANDBOOK } })).name
      expiresAt = clock.now + HOUR
    }
    await ai.models.generateContent({ ...ask(index), config: { cachedContent: name } })
  }
}

const withGarner = (account, count, gap) => openWorker(account).run(count, gap)

// The table in docs/benchmarks.md: percent of the input bill with no caching.
test.each([
  [40, 8, [100, 31, 34]],
  [40, 0.5, [12, 14, 12]],
  [10, 90, [100, 177, 100]],
  [6, 8, [100, 38, 121]],
])('%i calls, %f minutes apart', async (count, minutes, percents) => {
  const measured = []
  for (const policy of [implicitOnly, alwaysCached, withGarner]) {
    const account = await openAccount()
    await policy(account, count, minutes * MINUTE)
    const uncached = account.server.calls.reduce((sum, call) => sum + call.bill.cost.inputUncached, 0)
    measured.push(Math.round((100 * account.bill()) / uncached))
  }
  expect(measured).toEqual(percents)
})
