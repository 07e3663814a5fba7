import { expect, test } from 'vitest'
import { garner } from '../../server/support'
import * as write from '../replay/exports'
import { CLAUDE, jsonLines, replay, saved } from '../replay/support'
import { at, auditFolder, claudeTurn, codexCount, codexOpening } from './logs'

const [one, two] = write.calls
const priceCalls = (...calls) => calls.reduce((usd, { input, output }) => usd + (3 * input + 15 * output) / 1e6, 0)
const bareSpend = (call) => ({ ...write.spendLog(call), proxy_server_request: '{}' })
const bareSpan = (call, fields = {}) => ({ ...write.span(call, { 'gen_ai.input.messages': '' }), ...fields })
const transcript = claudeTurn('a', 0, { written: 100_000 })

test('calls with a prompt are replayed, the others audited, and the total has each once', async () => {
  const log = [...write.calls.map(bareSpend), write.spendLog(two)]
  expect((await replay(log)).data).toMatchObject({
    simulated: true,
    calls: 1,
    skipped: { incomplete: 5 },
    set_aside: { duplicates: 1 },
    audit: { simulated: false, calls: 5 },
    total: { calls: 6, logged_usage: { cost_usd: { logged: expect.closeTo(priceCalls(...write.calls), 8) } } },
  })
  expect((await garner('replay', saved(log))).stdout).toMatch(/^Read 6 calls: 1 to replay, and 5 /)
})

test('transcripts and a log with prompts are each read, from a folder or from one stream', async () => {
  const codex = [...codexOpening({ id: 'a' }), codexCount(10, [1000, 0, 10])]
  const har = JSON.stringify({ log: { entries: [write.harEntry(one)] } })
  const folder = await auditFolder({ 'a.jsonl': transcript, 'b.har': har, 'c.jsonl': codex, 'notes.md': '# Notes' })
  const stream = await replay([...transcript, write.harEntry(one), ...codex])
  for (const { data, diagnostics } of [folder, stream]) {
    expect(data).toMatchObject({ calls: 1, audit: { calls: 2 }, total: { calls: 3 }, skipped: { bad_lines: 0 } })
    expect(diagnostics.map(({ code }) => code)).not.toContain('UNREADABLE_LOG')
  }
})

test.for([
  ['neither has', bareSpan(one)],
  ['one has', write.span(one)],
])('two tracers of one call count once, where %s its prompt', async ([, span]) => {
  const { data } = await replay([span, bareSpan(one, { spanId: 'other', name: 'framework' })])
  expect([data.calls, data.audit, data.set_aside.duplicates]).toEqual([1, undefined, 1])
})

test("the AI SDK's wrapper around steps with no prompts is neither a call nor a bad line", async () => {
  const step = (call) => ({ ...write.langfuse(call), input: '', parent_observation_id: 'wrapper' })
  const metadata = { attributes: { 'ai.operationId': 'ai.streamText' } }
  const { data } = await replay([{ ...write.langfuse(one), id: 'wrapper', metadata }, step(one), step(two)])
  expect(data).toMatchObject({ calls: 2, skipped: { bad_lines: 0, incomplete: 0 }, set_aside: { duplicates: 1 } })
})

test("a stream's events in a row are not audited as calls, but a list of answers is", async () => {
  const answer = { created: at(0), model: CLAUDE, usage: { prompt_tokens: 1000, completion_tokens: 10 } }
  expect((await replay([{ events: [answer], ...write.own(one) }])).data).not.toHaveProperty('audit')
  expect((await replay(jsonLines([{ data: [answer] }]))).data).toMatchObject({ simulated: false, calls: 1 })
})
