import { getEventListeners } from 'node:events'
import { expect, test } from 'vitest'
import { ANSWER } from '../../sdk/client/faults/answer'
import { toClaude } from '../../sdk/client/support'
import { garner, JSON_TYPE } from './support'

const ENDPOINT = 'http://127.0.0.1/v1/messages'

test("an inner fetch gets a copy of a library's own headers, in that library's class", async () => {
  class LibraryHeaders extends Map {
    append() {}
  }
  const headers = new LibraryHeaders([...Object.entries(JSON_TYPE), ['x-api-key', 'mine']])
  const send = garner().g.wrapFetch(async (_, init) => {
    await Promise.resolve()
    return Response.json({ ...ANSWER, id: init.headers.get('x-api-key') })
  })
  const sending = send(ENDPOINT, { method: 'POST', headers, body: JSON.stringify(toClaude()) })
  headers.set('x-api-key', 'theirs')
  expect((await (await sending).json()).id).toBe('mine')
})

test('a burst that waits for the memo store puts one listener on the signal that it shares, and leaves none', async () => {
  const { g } = garner({ memoStorage: { get: async () => undefined, set() {} } })
  const send = g.with({ memoize: true }).wrapFetch(async () => Response.json(ANSWER))
  const { signal } = new AbortController()
  const burst = Array.from({ length: 12 }, (_, at) => {
    const body = JSON.stringify(toClaude({ system: `Question ${at}` }))
    return send(ENDPOINT, { method: 'POST', headers: JSON_TYPE, body, signal })
  })
  expect(getEventListeners(signal, 'abort')).toHaveLength(1)
  await Promise.all(burst)
  expect(getEventListeners(signal, 'abort')).toHaveLength(0)
})
