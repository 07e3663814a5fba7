import { expect, test } from 'vitest'
import { assistant, HOUR, text, user, words } from '../../tools/simulator/support'
import { everyRewrite, impose, setUp, toClaude } from '../client/support'

const opening = (fields = {}) =>
  toClaude({
    model: 'claude-opus-5-5',
    tools: ['b', 'a'].map((name) => ({ name, input_schema: { type: 'object' } })),
    system: `${words(1500, 'a')}\n\n${words(1500, 'b')}`,
    ...fields,
  })

/** Has one turn, brings in a manifest that asks for every rewrite, and gives the request for the next turn. */
async function afterManifestChange(options, request = opening()) {
  const setup = await setUp(options)
  const { response } = await setup.send(request)
  await setup.g.flush()
  // A cut is named by its prefix, which sorting the tools changes, so another instance sees them sorted.
  const other = await setUp()
  await other.send({ ...request, tools: request.tools?.toReversed() })
  await other.g.flush()
  await impose(setup, { policy: everyRewrite([...setup.events, ...other.events]) })
  // A text that is still cached is never cut.
  setup.clock.now += 2 * HOUR
  return { ...setup, next: { ...request, messages: [...request.messages, assistant(response.content), user('More.')] } }
}

const rewritesIn = ({ request }) => ({
  cut: Array.isArray(request.system) && request.system.length > 1,
  sorted: request.tools[0].name === 'a',
})
const NONE = { cut: false, sorted: false }
const SORTED = { cut: false, sorted: true }
const BOTH = { cut: true, sorted: true }

test.each(['safe', 'always'])("under '%s', a new manifest in mid-conversation breaks no thinking", async (rewrite) => {
  const { send, next, calls } = await afterManifestChange({ rewrite, retryUnedited: false })
  expect(next.messages[1].content[0].type).toBe('thinking')
  await send(next)
  expect(calls.map(({ status }) => status)).toEqual([200, 200])
  expect(rewritesIn(calls[1])).toEqual(SORTED)
})

test.each([
  ['a first turn that may be continued', {}, {}, {}, SORTED],
  ['singleTurn', {}, {}, { singleTurn: true }, BOTH],
  ['thinking turned off', {}, { thinking: { type: 'disabled' } }, {}, BOTH],
  ['a model that does not bind thinking', {}, { model: 'claude-sonnet-4-6' }, {}, BOTH],
  ['an unknown model', {}, { model: 'claude-next' }, {}, SORTED],
  ["'never'", { rewrite: 'never' }, { model: 'claude-sonnet-4-6' }, { singleTurn: true }, NONE],
  ["'never' for one call", { rewrite: 'always' }, {}, { rewrite: 'never' }, NONE],
])('rewrites with %s', async (_, options, fields, callOptions, expected) => {
  const { send, calls } = await afterManifestChange(options, opening(fields))
  await send(opening(fields), callOptions)
  expect(rewritesIn(calls[1])).toEqual(expected)
})

test.each([
  ['safe', ['a', 'b']],
  ['always', ['b', 'a']],
])("under '%s', Claude's system blocks go in the order %j", async (rewrite, order) => {
  const request = opening({
    model: 'claude-sonnet-4-6',
    tools: undefined,
    system: ['a', 'b'].map((seed) => text(words(1500, seed))),
  })
  const { send, calls } = await afterManifestChange({ rewrite }, request)
  await send(request)
  expect(calls[1].request.system.map((block) => block.text[0])).toEqual(order)
})
