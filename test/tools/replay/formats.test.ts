import { mkdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { readRow } from '../../../src/tools/replay/readers'
import { splitRows } from '../../../src/tools/replay/rows'
import { freshFile, garner } from '../../server/support'
import * as write from './exports'
import { jsonLines, read, replay, saved } from './support'

const { calls, SECRET, WRITERS } = write
const [first, second, third] = calls

function savedFolder(files) {
  const folder = dirname(freshFile())
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true })
    writeFileSync(join(folder, name), content)
  }
  return folder
}

const shareSaved = ({ cost_usd }) => 1 - cost_usd.garner / cost_usd.no_caching
let inOwnFormat: ReturnType<typeof replay>

test.for(Object.keys(WRITERS))("%s gives the calls and the saving of Garner's own format", async (name) => {
  inOwnFormat ??= replay(calls.map(write.own))
  const { data: expected } = await inOwnFormat
  const { data } = await replay(WRITERS[name](calls))
  expect(shareSaved(expected)).toBeGreaterThan(0.2)
  expect(data).toMatchObject({ calls: calls.length, last_call_at: expected.last_call_at, calls_without_output: 0 })
  expect(Math.abs(shareSaved(data) / shareSaved(expected) - 1)).toBeLessThan(0.05)
  expect(Math.abs(data.cost_usd.garner / expected.cost_usd.garner - 1)).toBeLessThan(0.05)
})

test.for(Object.keys(WRITERS))('%s leaves no key and no field of its own in the spool', async (name) => {
  const { rows, messages } = await read(saved(gzipSync(WRITERS[name](calls))))
  expect({ calls: rows.length, messages }).toEqual({ calls: calls.length, messages: [] })
  expect(JSON.stringify(rows)).not.toMatch(new RegExp(`${SECRET}|litellm_|later_release|max_retries|Infinity`))
})

test('a HAR entry that is left out is not quoted', async () => {
  // With usage in its answers, the log would be audited.
  const entry = { ...write.harEntry(first), response: { status: 200 } }
  const changes = [{ postData: { text: `{"key": "${SECRET}` } }, { postData: {} }, { url: `http://[${SECRET}` }]
  const entries = changes.map((change) => ({ ...entry, request: { ...entry.request, ...change } }))
  const result = await replay(JSON.stringify(write.toHar(entries)))
  expect(result.data).toMatchObject({ skipped: { bad_lines: 1, incomplete: 1 }, set_aside: { not_generation: 1 } })
  expect(JSON.stringify(result)).not.toContain(SECRET)
})

const harWith = (request, response = {}) => {
  const entry = write.harEntry(first)
  return { ...entry, request: { ...entry.request, ...request }, response: { ...entry.response, ...response } }
}

test.for([
  ['cache_hits', { ...write.payload(first), cache_hit: true }],
  ['cache_hits', { ...write.spendLog(first), cache_hit: 'True' }],
  ['cache_hits', { ...write.helicone(first), cache_reference_id: '00000000-0000-4000-a000-000000000000' }],
  ['failed', { ...write.payload(first), status: 'failure', call_type: '' }],
  ['failed', { ...write.langfuse(first), level: 'ERROR' }],
  ['failed', { ...write.helicone(first), response_status: '429' }],
  ['failed', { ...write.span(first), status: { code: 'STATUS_CODE_ERROR' } }],
  ['failed', { ...write.bedrock(first), errorCode: 'ThrottlingException' }],
  ['failed', harWith({}, { status: 0 })],
  ['not_generation', { ...write.payload(first), call_type: 'aembedding' }],
  ['not_generation', { ...write.langfuse(first), type: 'SPAN' }],
  ['not_generation', { ...write.helicone(first), target_url: 'https://api.openai.com/v1/embeddings' }],
  ['not_generation', write.span(first, { 'gen_ai.operation.name': 'invoke_agent' })],
  ['not_generation', { ...write.bedrock(first), modelId: 'amazon.titan-embed-text-v2:0' }],
  ['not_generation', { message: 'CWL CONTROL MESSAGE: Checking health of destination Firehose.' }],
  ['not_generation', harWith({ method: 'OPTIONS' })],
  ['not_generation', harWith({ url: 'https://api.anthropic.com/v1/messages/count_tokens' })],
])('row %# is counted among %s', async ([kind, row]) => {
  const result = await read(saved([write.own(second), row]))
  expect(result).toMatchObject({ [kind]: 1, rows: [{ line: 1 }], messages: [expect.stringContaining('Not vendor')] })
})

test.for([
  ['store_prompts_in_spend_logs', { ...write.spendLog(first), proxy_server_request: '{}' }],
  ['turn_off_message_logging', { ...write.payload(first), messages: [{ content: 'redacted-by-litellm' }] }],
  ['input and output fields', { ...write.langfuse(first), input: '' }],
  ['cut short', { ...write.langfuse(first), input: write.langfuse(first).input.slice(0, 99) }],
  ['--include-body', { ...write.helicone(first), request_body: {} }],
  ['CAPTURE_MESSAGE_CONTENT', write.span(first, { 'gen_ai.input.messages': '' })],
  ['LENGTH_LIMIT', write.span(first, { 'gen_ai.input.messages': '[{"role":"us' })],
  ['Include text', { ...write.bedrock(first), input: { inputTokenCount: 5 } }],
  ['data folders', { ...write.bedrock(first), input: { inputBodyS3Path: 's3://logs/data/a_input.json.gz' } }],
  ['text completion', harWith({ url: 'https://api.openai.com/v1/completions' })],
])('a row with no prompt to replay says "%s"', async ([advice, row]) => {
  expect(await read(saved([row]))).toMatchObject({ rows: [], messages: [expect.stringContaining(advice)] })
})

test.for([
  ['no times', [{ custom_id: 'a', method: 'POST', url: '/v1/responses', body: { input: 'Hi' } }]],
  ['no times', [{ custom_id: 'a', params: write.own(first).request }]],
  ['plain text', 'nonsense\n'.repeat(500)],
  ['an HTML page', '<!DOCTYPE html>\n<html>\n</html>\n'],
  ['YAML, but not', 'name: build\njobs:\n  - test\n'],
  ['binary data', Buffer.from([10, 200, 1, 0, 10, 255, 254])],
  ['LangSmith', Array(3).fill({ id: 'a', run_type: 'llm' })],
  ['does not know', JSON.stringify({ events: [{ a: 1 }, { a: 2 }] })],
  ['Parquet. Export the log as JSON', 'PAR1\u0015\u0004'],
  ['CSV', '"id","start_time","input"\r\n"a","2026-12-07","[{}]"\r\n'],
  ['CSV', 'id;Created At;model\na;2026-12-07;gpt-4o\n'],
])('a file that cannot be replayed says "%s"', async ([reason, log]) => {
  expect(await replay(log)).toMatchObject({ code: 1, diagnostics: [{ message: expect.stringContaining(reason) }] })
})

test('a call that several spans stand for is replayed once', async () => {
  const under = (parentSpanId, spanId, extra) => ({ ...write.span(first, extra), spanId, parentSpanId })
  const bare = { 'gen_ai.input.messages': '' }
  const spans = [under('b', 'c'), under('a', 'b'), under('', 'a', bare), under('c', 'd', bare), write.span(second)]
  const { rows, duplicates, messages } = await read(saved(JSON.stringify(write.toOtlp(spans))))
  expect({ items: rows.map(({ item }) => item), duplicates }).toEqual({ items: [1, 5], duplicates: 3 })
  expect(messages).toHaveLength(1)
})

test("OpenTelemetry's parts become Chat messages", () => {
  const messages = [
    {
      role: 'user',
      parts: [
        { type: 'text', content: 'Look' },
        { type: 'uri', uri: 'https://a.example/b.png' },
      ],
    },
    { role: 'assistant', parts: [{ type: 'tool_call', id: 'c', name: 'find', arguments: { order: 7 } }] },
    { role: 'user', parts: [{ type: 'tool_call_response', id: 'c', response: 'Sent' }] },
  ]
  const { request } = readRow(JSON.stringify(write.span(first, { 'gen_ai.input.messages': JSON.stringify(messages) })))
  expect(request.messages.slice(1)).toMatchObject([
    { role: 'user', content: [{ text: 'Look' }, { image_url: { url: 'https://a.example/b.png' } }] },
    { role: 'assistant', tool_calls: [{ id: 'c', function: { name: 'find', arguments: '{"order":7}' } }] },
    { role: 'tool', tool_call_id: 'c', content: 'Sent' },
  ])
})

test.for([
  { ...write.langfuse(first), usage_details: { input: 10, input_cached_tokens: 90, output: 5, total: 105 } },
  { ...write.langfuse(first), usage_details: { input: 100, input_cache_read: 90, output: 5, total: 105 } },
  { ...write.helicone(first), response_body: {}, prompt_tokens: 10, prompt_cache_read_tokens: '90' },
  { ...write.spendLog(first), prompt_tokens: 100, metadata: '{"usage_object":{"cache_read_input_tokens":90}}' },
  write.span(first, { 'gen_ai.usage.input_tokens': 100, 'gen_ai.usage.cache_read.input_tokens': 90 }),
  {
    ...write.bedrock(first),
    input: { ...write.bedrock(first).input, inputTokenCount: 10, cacheReadInputTokenCount: 90 },
    output: {},
  },
])("row %# counts its cached tokens once in the prompt's length", (row) => {
  expect(readRow(JSON.stringify(row)).usage).toMatchObject({ promptTokens: 100, cacheReadTokens: 90 })
})

test('a Bedrock profile that hides its model is given the one that answered', async () => {
  const modelId = 'arn:aws:bedrock:us-east-1:111122223333:application-inference-profile/a1b2c3'
  const { entries } = await read(saved([{ ...write.bedrock(first), modelId }]))
  expect(entries).toMatchObject([{ request: { modelId: 'anthropic.claude-sonnet-4-6' } }])
})

test('a folder is read whole: large bodies are joined, repeats are dropped, and messages name the file', async () => {
  const large = write.bedrock(first)
  const folder = savedFolder({
    '09/a.json.gz': gzipSync(jsonLines([{ ...large, input: { inputBodyS3Path: 's3://b/09/data/1_input.json.gz' } }])),
    '09/data/1_input.json.gz': gzipSync(JSON.stringify(large.input.inputBodyJson)),
    '10/b.log': `2026-12-07T09:00:30.000Z ${jsonLines([write.bedrock(second)])}{"cut": \n`,
    '10/c.jsonl': jsonLines([second, third].map(write.bedrock)),
    'd.parquet': 'PAR1',
    '.hidden': 'nonsense',
  })
  const { entries, messages } = await read(folder, join(folder, '10/c.jsonl'))
  expect(entries.map(({ request }) => request.body.messages)).toEqual([first, second, third].map((c) => c.messages))
  expect(messages).toEqual([
    expect.stringMatching(/b\.log, line 2: it is not valid JSON/),
    expect.stringMatching(/d\.parquet: it is Parquet/),
    expect.stringContaining('1 further record'),
  ])
})

test('the command takes several files, and fails on one that is missing', async () => {
  const files = [saved([write.own(first)]), saved([write.payload(second)])]
  expect((await garner('replay', ...files, '--json')).json.data.calls).toBe(2)
  expect(await garner('replay', ...files, freshFile())).toMatchObject({ code: 1 })
})

test('a row keeps a field that is named like a list of rows', async () => {
  const lists = { data: [{ a: 1 }], events: [{ b: 2 }, { c: 3 }] }
  const { rows, messages } = await read(
    saved([
      { ...write.own(first), ...lists },
      { ...lists, ...write.own(second) },
    ]),
  )
  expect({ calls: rows.length, messages }).toEqual({ calls: 2, messages: [] })
})

test('a document that is cut short gives the calls before the cut, and spoils no later line', async () => {
  const line = (given) => WRITERS.OTLP(given)
  const { rows, messages } = await read(saved(`${line([first, second]).slice(0, -500)}\n${line([third])}`))
  expect(rows.map(({ id }) => id)).toEqual(['trace/call-0', 'trace/call-2'])
  expect(messages).toEqual([expect.stringContaining('line 1 (item 2): it is not valid JSON')])
  expect((await read(saved(line([first]).slice(0, -5)))).messages).toEqual([expect.stringContaining('not valid JSON')])
})

test('progress is shown through rows that are not calls', async () => {
  const { progress } = await read(saved(Array(100).fill({ project_id: 'a', type: 'SPAN' })))
  expect(progress).toEqual(['Read 100 rows (100%)'])
})

test("a document's rows come out whole, each before the next is read, wherever its chunks end", async () => {
  const values = fc.array(fc.record({ a: fc.jsonValue(), spans: fc.constantFrom('\\', '"]}', [{}]) }), { minLength: 1 })
  const layouts = fc.tuple(fc.constantFrom(write.toHar, write.toOtlp), fc.constantFrom(0, 2), fc.nat(8))
  const property = fc.asyncProperty(values, layouts, async (given, [wrap, indent, size]) => {
    // The layout is chosen by the head of a file, so the first row is longer than that.
    const items = [{ a: 'x'.repeat(1000) }, ...given]
    const whole = JSON.stringify(wrap(items), null, indent)
    let at = 0
    async function* chunks() {
      for (; at < whole.length; at += size + 1) yield whole.slice(at, at + size + 1)
    }
    const found = []
    for await (const { text, isWrapper } of splitRows(chunks())) {
      if (found.length === 0 && !isWrapper) expect(at).toBeLessThan(1300)
      if (!isWrapper) found.push(JSON.parse(text))
    }
    expect(JSON.stringify(found)).toBe(JSON.stringify(items))
  })
  await fc.assert(property, { seed: 1, numRuns: 100 })
})

test.for([
  JSON.stringify(write.payload(first)).replace('"max_tokens":100', '"max_tokens":Infinity'),
  JSON.stringify({ ...write.spendLog(first), call_type: null }),
  JSON.stringify({ ...write.bedrock(first), operation: ' invokemodel ' }),
  JSON.stringify({ ...write.helicone(first), response_status: 'n/a' }),
])('row %# is a call despite a field that is loosely written', async (text) => {
  expect(await read(saved(text))).toMatchObject({ rows: [{ line: 1 }], messages: [] })
})

test('a Claude model that Bedrock does not cache is replayed, with nothing saved', async () => {
  const modelId = 'anthropic.claude-3-sonnet-20240229-v1:0'
  const { data } = await replay([first, second].map((call) => ({ ...write.bedrock(call), modelId })))
  expect(data).toMatchObject({ calls: 2, cost_usd: { garner: data.cost_usd.no_caching } })
})
