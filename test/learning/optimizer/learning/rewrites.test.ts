import { expect, test } from 'vitest'
import { assistant, claude, gpt, MINUTE, SECOND, text, user, words } from '../../../tools/simulator/support'
import { CLAUDE, history, lab, listTexts } from './support'

const template = (version) => `${words(2400, `Instructions ${version}`)}\n\n`
const filled = (version, name) => user(template(version) + words(900, `document ${name}`))
const extract = (version) => (name) => claude({ messages: [filled(version, name)] })
const openingOf = ({ sent }) => listTexts(sent.messages[0].content)

test('a template is cut from its document, stays cut, and is cut anew after a deploy', async () => {
  const { g, repeat } = lab()
  for (const version of ['one', 'two']) {
    const calls = await repeat(40, extract(version))
    expect(openingOf(calls[0])).toHaveLength(1)
    for (const [index, call] of [...calls.entries()].slice(5)) {
      expect(openingOf(call)).toEqual([template(version), words(900, `document ${index}`)])
      expect(call.read).toBeGreaterThanOrEqual(2400)
    }
  }
  expect((await g.manifest.get(...CLAUDE)).data.policy.cuts).toHaveLength(2)
})

test('a cut outlasts days of other traffic', async () => {
  const { repeat, send, spawn } = lab()
  await repeat(20, extract('one'))
  await repeat(20, (run) => claude({ messages: [user(words(2000, `other ${run}`))] }), 12 * 60 * MINUTE)
  const fresh = spawn()
  await fresh.ready()
  expect(openingOf(await send(extract('one')('late'), SECOND, fresh))).toHaveLength(2)
})

test('a cached conversation keeps the cuts that it began with', async () => {
  const { send, repeat } = lab()
  const nextTurn = (name) => claude({ messages: [filled('one', name), assistant('Done.'), user('And then?')] })
  const early = await send(extract('one')('early'), SECOND)
  const cut = (await repeat(5, extract('one'), SECOND)).at(-1)
  expect([openingOf(early).length, openingOf(cut).length]).toEqual([1, 2])
  for (const [name, first] of [
    ['early', early],
    [4, cut],
  ]) {
    const next = await send(nextTurn(name), SECOND)
    expect(openingOf(next)).toEqual(openingOf(first))
    expect(next.read).toBeGreaterThan(3300)
  }
})

test("rewrite: 'never' makes no cut, and explain says that one would help", async () => {
  const { g, repeat } = lab({ rewrite: 'never' })
  for (const call of await repeat(20, extract('one'))) expect(openingOf(call)).toHaveLength(1)
  expect(g.explain(extract('one')('next')).reasons).toContainEqual(expect.stringContaining('held back'))
})

const POLICY = words(3000, 'Policy')
const customerFirst = (id) => [text(words(200, `Customer ${id}`)), text(POLICY)]
const onClaude = (id) => claude({ system: customerFirst(id) })
const onGpt = (model) => (id) =>
  gpt({ model, messages: [{ role: 'system', content: customerFirst(id) }, user('Hey.')] })
const systemOf = ({ sent }) => listTexts(sent.system ?? sent.messages[0].content)

const MAY_MOVE = { reorderSystem: true }

test.each([
  ['OpenAI with breakpoints', MAY_MOVE, onGpt('gpt-6-sol')],
  ['OpenAI with an automatic cache', MAY_MOVE, onGpt('gpt-5.4')],
  ['Chat Completions, which carries no thought, on a model that binds them', MAY_MOVE, onGpt('gpt-6.2-sol')],
  ['Claude', MAY_MOVE, onClaude],
  ['Claude', { rewrite: 'always' }, onClaude],
  ['Claude', { rewrite: 'never', ...MAY_MOVE }, onClaude],
])('%s: %j moves the steady system block first', async (_, options, request) => {
  const last = (await lab(options).repeat(40, request)).at(-1)
  expect(systemOf(last)).toEqual([POLICY, words(200, 'Customer 39')])
  expect(last.read).toBeGreaterThan(2800)
})

test.each([
  ['Claude', {}, onClaude],
  ['OpenAI with breakpoints', {}, onGpt('gpt-6-sol')],
  ['OpenAI with an automatic cache', {}, onGpt('gpt-5.4')],
  ['OpenAI', { rewrite: 'always', reorderSystem: false }, onGpt('gpt-6-sol')],
])('%s: %j keeps the order of system blocks, and explain says why', async (_, options, request) => {
  const { g, repeat } = lab(options)
  const calls = await repeat(40, request)
  for (const [id, call] of calls.entries()) expect(systemOf(call)).toEqual(listTexts(customerFirst(id)))
  expect(g.explain(request('next')).reasons).toContainEqual(expect.stringContaining('reorderSystem'))
})

test('an OpenAI model that binds thinking keeps the order until the caller says singleTurn', async () => {
  const { g, repeat } = lab(MAY_MOVE)
  const toInput = (id) => customerFirst(id).map((block) => ({ ...block, type: 'input_text' }))
  const request = (id) => ({ model: 'gpt-6.2-sol', input: [{ role: 'system', content: toInput(id) }, user('Hey.')] })
  const readSystem = ({ sent }) => listTexts(sent.input[0].content)
  const calls = await repeat(40, request)
  for (const [id, call] of calls.entries()) expect(readSystem(call)).toEqual(listTexts(customerFirst(id)))
  expect(g.explain(request('next')).reasons).toContainEqual(expect.stringContaining('held back'))
  const later = await repeat(10, (at) => request(40 + at), 10_000, g.with({ singleTurn: true }))
  expect(readSystem(later.at(-1))).toEqual([POLICY, words(200, 'Customer 49')])
})

test.each([
  ['Claude', (system) => claude({ system })],
  ['OpenAI', (content) => gpt({ messages: [{ role: 'system', content }, user('Hey.')] })],
])('%s: in a kept order, what stands ahead of the change is read, and the rest is not written', async (_, make) => {
  const calls = await lab().repeat(140, (id) => make([text(words(2000, 'Opening')), ...customerFirst(id)]))
  for (const { read } of calls.slice(3)) expect(read).toBeGreaterThanOrEqual(2000)
  expect(calls.at(-1).write).toBe(0)
})

const ask =
  (site, fields = {}) =>
  (index) =>
    gpt({ model: 'gpt-5.4', messages: [{ role: 'system', content: words(2000, site) }, user(`${index}?`)], ...fields })
const keysOf = (calls) => [...new Set(calls.map(({ sent }) => sent.prompt_cache_key))]

test('one opening has one prompt_cache_key, across manifests and processes', async () => {
  const { repeat, spawn } = lab()
  const keys = keysOf((await repeat(30, ask('Sales'))).slice(1))
  expect(keys).toEqual([expect.any(String)])
  const fresh = spawn()
  await fresh.ready()
  expect(keysOf(await repeat(2, ask('Sales'), SECOND, fresh))).toEqual(keys)
  const others = keysOf((await repeat(3, ask('Support'))).slice(1))
  expect(others).toEqual([expect.any(String)])
  expect(others).not.toEqual(keys)
})

test('a conversation with an opening of its own gets no key, so its second turn reads its first', async () => {
  const system = { role: 'system', content: words(2000, 'One customer') }
  const turns = await lab().repeat(3, (turn) => gpt({ model: 'gpt-5.4', messages: [system, ...history('chat', turn)] }))
  expect(keysOf(turns)).toEqual([undefined])
  expect(turns[1].read).toBeGreaterThan(1500)
})

test('a conversation that trims its history shares its opening with no other, so it gets no key', async () => {
  const system = { role: 'system', content: words(2000, 'One customer') }
  const [first, ...rest] = history('chat', 5)
  const messages = (turn) => [system, first, ...rest.slice(2 * turn, 2 * turn + 6)]
  const turns = await lab().repeat(3, (turn) => gpt({ model: 'gpt-5.4', messages: messages(turn) }))
  expect(keysOf(turns)).toEqual([undefined])
  expect(turns[1].read).toBeGreaterThan(1500)
})

test('no key is added where nothing is shared, or where `user` already routes', async () => {
  const { repeat } = lab()
  expect(keysOf(await repeat(5, (index) => ask(`Site ${index}`)(index)))).toEqual([undefined])
  expect(keysOf(await repeat(5, ask('Sales', { user: 'someone' })))).toEqual([undefined])
})
