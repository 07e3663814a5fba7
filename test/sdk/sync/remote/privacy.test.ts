import { join } from 'node:path'
import { expect, test } from 'vitest'
import { redact } from '../../../../src/sdk/sync/remote/redact'
import { user, words } from '../../../tools/simulator/support'
import { setUp, toClaude, toGpt } from '../../client/support'
import { useSandbox } from '../sandbox'
import { connect, KEY, MODEL, reply, serve, startMock } from './support'

const box = useSandbox()
const SECRET = 'Zebrafish'

/** Passes every request on to the real server, and keeps it. */
const startWiretap = (server) =>
  startMock(async ({ url, method, headers: { authorization, 'content-type': type }, raw }, response) => {
    const headers = { authorization, ...(type && { 'content-type': type }) }
    const answer = await fetch(server.url + url, { method, headers, body: raw || undefined })
    reply(response, answer.status, await answer.text())
  })

test('nothing that is sent holds a word of a prompt or an answer, whatever goes wrong', async () => {
  const server = await serve(box.path)
  const tap = await startWiretap(server)
  const leak = () => {
    throw Object.assign(new Error(SECRET), { name: `${SECRET}Error`, code: `SQLITE_${SECRET}`, syscall: SECRET })
  }
  const { g, send, warnings } = await setUp(
    {
      baseUrl: tap.url,
      apiKey: KEY,
      onEvent: () => JSON.parse(SECRET),
      memoStorage: { get: leak, set: leak },
      manifestFile: join(box.folder, 'a folder', 'absent.json'),
    },
    { reply: () => ({ text: `${SECRET} answer` }) },
  )
  const messages = [user(`${SECRET} question`)]
  const system = `${SECRET} rules\n\n${words(3000)}`
  const tools = [{ name: SECRET, description: SECRET, input_schema: { type: 'object' } }]
  const { response } = await send(toClaude({ system, messages, tools }), { memoize: true, scope: SECRET })
  await send(toGpt({ messages }))
  await g.call(toClaude({ messages }), leak).catch(() => {})
  await g.call(Object.defineProperty(toClaude(), 'messages', { get: leak, enumerable: true }), () => ({}))
  await g.optimization.trigger(...MODEL)
  // Only a manifest that a call has used is acknowledged.
  await send(toClaude({ messages }))
  await g.close()

  expect(response.content[0].text).toContain(SECRET)
  expect(warnings.filter((warning) => warning.includes(SECRET))).toHaveLength(3)
  expect(new Set(tap.requests.map(({ path }) => path))).toEqual(
    new Set(['/v1/ingest', '/v1/manifest', '/v1/manifest/ack', '/v1/errors', '/v1/optimize']),
  )
  const sent = JSON.stringify(tap.requests)
  for (const text of [SECRET, system.slice(-40), box.folder, 'a folder']) expect(sent).not.toContain(text)
  const { errors } = await server.read('/v1/errors')
  expect(Object.fromEntries(errors.map(({ kind, message }) => [kind, message]))).toEqual({
    hook: 'onEvent failed: SyntaxError',
    call: "A call went on without Garner's help: Error",
    'memo store': "The worker's log has the warning",
    'manifest file': expect.stringMatching(/ENOENT.*'\[path\]'$/),
  })
})

test('an error that keeps happening is reported once an hour', async () => {
  const mock = await startMock()
  const { g, call, clock } = connect(mock, { onEvent: () => Promise.reject(new Error('again')) })
  const reportsAfter = async (ms) => {
    clock.now += ms
    await call(3)
    await g.flush()
    return mock.to('/v1/errors').flatMap(({ body }) => body.errors).length
  }
  expect([await reportsAfter(0), await reportsAfter(60_000), await reportsAfter(3600_000)]).toEqual([1, 1, 2])
})

test.each([
  [`refused ${KEY}`, 'refused [key]'],
  ['grn_live_abc and sk-ant-api03-x, Bearer abc.def', '[key] and [key], [key]'],
  ['cannot reach https://me:pw@host/a?b', 'cannot reach [url]'],
  ["open '/home/a b/app/x.db' failed", "open '[path]' failed"],
  ['Cannot use C:\\Users\\A B\\x.db (full)', 'Cannot use [path] (full)'],
  ['no ~/.garner/x.db', 'no [path]'],
  [`got ${'QUJD+/'.repeat(8)}==`, 'got [encoded]'],
  [`got ${'0f'.repeat(32)}`, 'got [encoded]'],
  ['Refused a manifest for anthropic claude-sonnet-4-6', 'Refused a manifest for anthropic claude-sonnet-4-6'],
])('%s is redacted', (text, expected) => {
  expect(redact(text, KEY)).toEqual(expected)
})
