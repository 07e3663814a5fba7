import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { stringify } from 'yaml'
import * as write from './exports'
import { read, replay, saved } from './support'

const [first, second] = write.calls
const { request: sent, response: answer } = write.own(first)
const URL = 'https://api.anthropic.com/v1/messages'
const DATE = 'Mon, 07 Dec 2026 09:00:00 GMT'
const json = JSON.stringify(answer)

const interaction = (response, request = {}, rest = {}) => ({
  request: { method: 'POST', uri: URL, body: JSON.stringify(sent), ...request },
  response: { status: { code: 200 }, headers: { Date: [DATE] }, ...response },
  ...rest,
})
const cassette = (...interactions) => stringify({ interactions }, { version: '1.1' })
const inRuby = (body) =>
  stringify({ http_interactions: [interaction({ headers: {}, body }, {}, { recorded_at: DATE })] }, { version: '1.1' })

test.for(
  Object.entries({
    'gzipped bytes': cassette(interaction({ body: { string: gzipSync(json) } })),
    'Brotli bytes': cassette(interaction({ body: { string: brotliCompressSync(json) } })),
    'deflated bytes': cassette(interaction({ body: { string: deflateSync(json) } })),
    'a binary request': cassette(interaction({ content: json }, { body: Buffer.from(JSON.stringify(sent)) })),
    'parsed bodies': cassette(interaction({ parsed_body: answer }, { body: undefined, parsed_body: sent })),
    "Ruby's binary tag": inRuby({ string: gzipSync(json) }).replace('!!binary', '!binary'),
    "Ruby's base64 field": inRuby({ base64_string: Buffer.from(json).toString('base64') }),
    "Go's fields": cassette(interaction({ status: '200 OK', code: 200, body: json }, { uri: undefined, url: URL })),
    'a BOM and CRLF': `\ufeff${cassette(interaction({ body: json })).replaceAll('\n', '\r\n')}`,
    'JSON in place of YAML': JSON.stringify({ version: 1, interactions: [interaction({ body: { string: json } })] }),
  }),
)('a cassette with %s gives its call', async ([, text]) => {
  const { rows, entries, messages } = await read(saved(text))
  expect({ entries, messages }).toMatchObject({ entries: [{ request: sent, response: answer }], messages: [] })
  expect(rows[0].atMs).toBe(first.ms)
})

test("a cassette's gzipped stream gives its events", async () => {
  const events = [{ type: 'message_start' }, { type: 'message_stop' }]
  const stream = events.map((event) => `event: ${event.type}\r\ndata: ${JSON.stringify(event)}\r\n\r\n`).join('')
  const { entries } = await read(saved(cassette(interaction({ body: { string: gzipSync(stream) } }))))
  expect(entries[0].response).toEqual(events)
})

test('an answer on a line of its own is not taken for a row of a log', async () => {
  const text = cassette(interaction({ body: 'ANSWER' })).replace(
    'ANSWER',
    `|\n        ${JSON.stringify({ ...answer, created: 1e9 })}`,
  )
  expect((await replay(text)).data).toMatchObject({ calls: 1, simulated: true, logged_usage: { calls: 1 } })
})

test('calls with no time follow the call before, and a message says so', async () => {
  const undated = interaction({ headers: { date: ['<DATE>'] }, body: json })
  const { rows, messages } = await read(saved(cassette(interaction({ body: json }), undated, undated)))
  expect(rows.map(({ atMs }) => atMs - first.ms)).toEqual([0, 5000, 10_000])
  expect(messages).toEqual([expect.stringContaining('have no time')])
})

test('a cassette that is cut short gives the calls before the cut, and is not quoted', async () => {
  const text = `${cassette(interaction({ body: json }))}  - request:\n      body: "${write.SECRET}`
  const { rows, messages } = await read(saved(text))
  expect({ rows, messages }).toMatchObject({ rows: [{ line: 2 }], messages: [expect.stringContaining('cut short')] })
  expect(messages.join()).not.toContain(write.SECRET)
})

test('a request that claude-trace saw no answer to is a failed call', async () => {
  const log = [write.claudeTrace(first), { ...write.claudeTrace(second), response: null }]
  expect(await read(saved(log))).toMatchObject({ rows: [{ atMs: first.ms }], failed: 1 })
})
