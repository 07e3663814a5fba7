import { expect, test } from 'vitest'
import { user, words } from '../../tools/simulator/support'
import { clientsOf, garner, withSimulator } from '../../vendors/streams/support'

const ticket = (number, fields = {}) => ({
  model: 'claude-fable-5-2',
  max_tokens: 50,
  system: `${words(1500)}\nThe ticket is number ${number}.`,
  messages: [user('Hi')],
  ...fields,
})

/** A conversation whose system prompt was cut, as far as its second question. */
async function cutConversation() {
  const { url, calls } = await withSimulator()
  const warnings = []
  const { g, recorded } = garner({ rewrite: 'always', logger: { warn: (message) => warnings.push(message) } })
  const { anthropic } = clientsOf(url, { fetch: g.fetch })
  for (let number = 0; number < 3; number++) await anthropic.messages.create(ticket(number))
  const answer = await anthropic.messages.create(ticket(3))
  expect(calls.at(-1).request.system).toHaveLength(2)
  const next = ticket(3, { messages: [user('Hi'), { role: 'assistant', content: answer.content }, user('Go on')] })
  return { g, recorded, anthropic, plain: clientsOf(url).anthropic, next, calls, warnings }
}

test("a count of tokens gets its conversation's form, once, and is no call", async () => {
  const { g, recorded, anthropic, plain, next } = await cutConversation()
  const { max_tokens, ...params } = next
  await expect(plain.messages.countTokens(params)).rejects.toThrow('different conversation')
  const { input_tokens } = await anthropic.messages.countTokens(params)
  expect(await recorded()).toHaveLength(4)
  for (const client of [plain, anthropic]) {
    const { response } = await g.call(params, (sent) => client.messages.countTokens(sent))
    expect(response).toEqual({ input_tokens })
  }
})

test('a rewritten conversation outlives close, and other calls then go out untouched', async () => {
  const { g, anthropic, plain, next, calls, warnings } = await cutConversation()
  const ways = [
    (params) => anthropic.messages.stream(params).finalMessage(),
    ...[plain, anthropic].map((client) => async (params) => {
      const { response } = await g.call(params, (sent) => client.messages.create(sent))
      return response
    }),
  ]
  for (const wait of [() => void g.close(), () => g.close()]) {
    await wait()
    for (const send of ways) {
      const { content } = await send(next)
      next.messages.push({ role: 'assistant', content }, user('Go on'))
    }
  }
  const { max_tokens, ...params } = next
  await anthropic.messages.countTokens(params)
  await anthropic.messages.create(ticket(4))
  expect(calls.map(({ status }) => status)).toEqual(Array(11).fill(200))
  expect(calls.at(-1).request).toEqual(ticket(4))
  const unrelated = ticket(5)
  expect((await g.call(unrelated, (sent) => sent)).response).toBe(unrelated)
  expect(warnings).toEqual([])
})

test('in a batch, only the rewritten conversation is edited', async () => {
  const { g, next } = await cutConversation()
  const echo = g.wrapFetch(async (_, { body }) => new Response(body))
  const requests = [next, ticket(7)].map((params, at) => ({ custom_id: `${at}`, params }))
  const init = { method: 'POST', body: JSON.stringify({ requests }) }
  const sent = await (await echo('https://api.anthropic.com/v1/messages/batches', init)).json()
  expect(sent.requests[0].params.system.map(({ text }) => text)).toEqual([
    `${words(1500)}\n`,
    'The ticket is number 3.',
  ])
  expect(sent.requests[1]).toEqual(requests[1])
})

const TOKENS = [
  ['a fallback credit', { fallback_credit_token: 'token' }, { fallback_credit_token: 'token' }],
  ['its object form', { fallback_credit_token: 'token' }, { fallback_credit_token: { token: 'token' } }],
  ['a resumption', { resumption: { token: 'token' } }, { resumption: { type: 'enabled', token: 'token' } }],
]

test.each(TOKENS.flatMap((row) => ['safe', 'always'].map((rewrite) => [rewrite, ...row])))(
  "under '%s', a retry with %s repeats the first request exactly",
  async (rewrite, _, stop_details, fields) => {
    const { g } = garner({ rewrite, callerMarkers: 'replace' })
    const usage = { input_tokens: 10, cache_creation_input_tokens: 2000, output_tokens: 1 }
    async function send(params, answer = {}) {
      const { response } = await g.call(params, (sent) => ({ type: 'message', content: [], usage, ...answer, sent }))
      const { sent } = response
      return { system: sent.system, tools: sent.tools, messages: sent.messages, cache_control: sent.cache_control }
    }
    const tools = (...names) => names.map((name) => ({ name, input_schema: { type: 'object' } }))
    for (let number = 0; number < 4; number++) await send(ticket(number, { tools: tools('a', 'b') }))
    const params = ticket(9, { tools: tools('b', 'a'), cache_control: { type: 'ephemeral' } })
    const refused = await send(params, { stop_reason: 'refusal', stop_details })
    expect(refused.tools.map(({ name }) => name)).toEqual(['a', 'b'])
    expect(await send({ ...params, model: 'claude-opus-4-8', ...fields })).toEqual(refused)
  },
)

test('a retry with a token that Garner never saw goes out as it was written', async () => {
  const params = ticket(1, { fallback_credit_token: 'from elsewhere' })
  expect(garner().g.explain(params).request).toBe(params)
})
