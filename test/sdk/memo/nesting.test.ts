import OpenAI from 'openai'
import { expect, onTestFinished, test } from 'vitest'
import { startVendorSimulator } from '../../support/vendor'
import { openGarner, toGpt } from '../client/support'

test.each([
  ['a scope', [{ scope: 'a' }, { scope: 'b' }], 2],
  ['privacy', [{ privacy: 'sensitive' }, { privacy: 'sensitive' }], 2],
  ['a wrong option', [{ scope: 1 }, { scope: 2 }], 2],
  ['no option', [{}, {}], 1],
])('with %s on a g.call that hides its request, a memoizing g.fetch inside obeys', async (_, options, vendorCalls) => {
  const { g, close } = openGarner()
  const server = await startVendorSimulator()
  onTestFinished(() => Promise.all([close(), server.close()]))
  const openai = new OpenAI({ apiKey: 'none', baseURL: server.url, fetch: g.with({ memoize: true }).fetch })
  for (const own of options) await g.call({ ask: toGpt() }, ({ ask }) => openai.chat.completions.create(ask), own)
  expect(server.calls).toHaveLength(vendorCalls)
})
