import { expect, test, vi } from 'vitest'
import { assistant, user, words } from '../../tools/simulator/support'
import { toGpt as toChat } from '../client/support'
import { setUpPings, toClaude, toGpt, VENDORS } from './support'

const tool = { name: 'find', input_schema: { type: 'object' } }
const continued = [user(words(2000)), assistant('So far')]
const compaction = [{ type: 'compaction' }]

/** Several of these requests use features that the local vendor lacks, so the answer is written out. */
const CACHED = { usage: { input_tokens: 1, output_tokens: 1, cache_creation_input_tokens: 5000 } }

async function tryPings(params, options = {}) {
  const { g, pause } = await setUpPings()
  const keepWarm = vi.fn()
  const { reasons } = g.explain(params, { keepWarm, ...options })
  await g.call(params, () => CACHED, { keepWarm, ...options })
  await pause(VENDORS.claude.dueSeconds)
  await pause(VENDORS.gpt.dueSeconds - VENDORS.claude.dueSeconds)
  return { reason: reasons.at(-1), pings: keepWarm.mock.calls.length }
}

test.each([
  ['thinking budget', toClaude('a', { thinking: { type: 'enabled', budget_tokens: 1024 } })],
  ['output format', toClaude('a', { output_config: { format: { type: 'json_schema', schema: {} } } })],
  ['forces a tool', toClaude('a', { tools: [tool], tool_choice: { type: 'any' } })],
  ['its own tools', toClaude('a', { tools: [{ type: 'web_search_20250305', name: 'web_search' }] })],
  ['its own tools', toClaude('a', { mcp_servers: [{ type: 'url', name: 'docs' }] })],
  ['compact', toClaude('a', { context_management: { edits: [{ type: 'compact_20260112' }] } })],
  ['paused turn', toClaude('a', { messages: continued, resumption: { type: 'enabled', token: 'once' } })],
  ['refused answer', toClaude('a', { messages: continued, fallback_credit_token: 'once' })],
  ['completion window', toGpt('a', { background: true, background_options: { completion_window: '2h' } })],
  ['its own tools', toGpt('a', { tools: [{ type: 'shell', environment: { type: 'container_auto' } }] })],
  ['its own tools', toGpt('a', { tools: [{ type: 'tool_search' }] })],
  ['itself a ping', toClaude('a', { max_tokens: 0 })],
  ['sensitive', toClaude(), { privacy: 'sensitive' }],
  ["only Anthropic's", toClaude(), { provider: 'vertex' }],
  ['price is unknown', toClaude('a', { model: 'claude-sonnet-9' })],
  ['pay for itself', toClaude('a', { system: 'Be brief.', messages: [{ role: 'user', content: 'Hello' }] })],
  ['its own tools', toGpt('a', { tools: [{ type: 'web_search' }] })],
  ['compact', toGpt('a', { context_management: compaction })],
  ['holds part of the prompt', toGpt('a', { previous_response_id: 'resp_1' })],
  ['no cache entries', toGpt('a', { model: 'gpt-4o' })],
  ["only Anthropic's", toGpt(), { provider: 'azure' }],
  ["only Anthropic's", toChat()],
])('nothing is sent, and explain says why: %s (%#)', async (why, params, options = {}) => {
  const { reason, pings } = await tryPings(params, options)
  expect(reason).toMatch(new RegExp(`^No ping is sent, because .*${why}`))
  expect(pings).toBe(0)
})

test.each([
  toClaude('a', { tools: [tool, { type: 'bash_20250124', name: 'bash' }], thinking: { type: 'adaptive' } }),
  toGpt('a', { tools: [{ type: 'function', name: 'find' }] }),
  toClaude('a', { tools: [{ type: 'browser_toolset_20260801' }, { type: 'wait_20261101', name: 'wait' }] }),
  toGpt('a', {
    tools: [
      { type: 'shell', environment: { type: 'local' } },
      { type: 'tool_search', execution: 'client' },
    ],
  }),
])("the application's own tools are no obstacle on $model", async (params) => {
  expect(await tryPings(params)).toEqual({ reason: expect.stringMatching(/^Pings for the conversation/), pings: 1 })
})

test.each([
  ['fallback_credit_token', toClaude('a', { fallback_credit_token: 'once', cache_control: { type: 'ephemeral' } })],
  ['background_options', toGpt('a', { background: true, background_options: { continuation_id: 'once' } })],
])('a ping leaves out %s', async (field, params) => {
  const { g, pause } = await setUpPings()
  const keepWarm = vi.fn()
  await g.call(params, () => CACHED, { keepWarm })
  await pause(VENDORS[params.input ? 'gpt' : 'claude'].dueSeconds)
  expect(keepWarm).toHaveBeenCalledOnce()
  expect(keepWarm.mock.calls[0][0]).not.toHaveProperty(field)
})

test.each([
  [{ type: 'shell_call', environment: { type: 'local' } }, true],
  [{ type: 'shell_call', environment: { type: 'container_reference' } }, undefined],
  [{ type: 'tool_search_call', execution: 'client' }, true],
  [{ type: 'tool_search_call', execution: 'server' }, undefined],
])('an answer with %j is a wait for a tool: %s', async (item, awaitsTool) => {
  const { g, events } = await setUpPings()
  await g.call(toGpt(), () => ({ ...CACHED, output: [item] }))
  await g.flush()
  expect(events[0].trace.awaits_tool).toBe(awaitsTool)
})
