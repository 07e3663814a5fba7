import { expect, onTestFinished, test, vi } from 'vitest'
import { event, times } from '../service/fixtures'
import { client, eventually, OF_MODEL, refused, serve } from './support'

const INGEST = 'POST /v1/ingest'
const padded = (bytes) => '{"events":[]}'.padEnd(bytes)

test('a body may be 8 MiB, whether or not it states its length', async () => {
  const { admin } = await serve()
  const limit = 8 * 2 ** 20
  for (const wrap of [String, (text) => new Blob([text]).stream()]) {
    expect(await admin(INGEST, wrap(padded(limit + 1)))).toMatchObject(refused(413, 'PAYLOAD_TOO_LARGE', `${limit}`))
    expect((await admin(INGEST, wrap(padded(limit)))).status).toBe(200)
  }
})

test('a batch may hold 1,000 events', async () => {
  const { admin } = await serve()
  const events = times(1001, () => event({ memoized: true }))
  expect(await admin(INGEST, { events })).toMatchObject(refused(413, 'PAYLOAD_TOO_LARGE', '1000 events'))
  expect((await admin(INGEST, { events: events.slice(1) })).body.accepted).toBe(1000)
})

test('a body may nest 32 deep, and brackets in text do not count', async () => {
  const { admin } = await serve()
  const nested = (depth) => `{"events":[],"later":${'['.repeat(depth - 1)}${']'.repeat(depth - 1)}}`
  expect((await admin(INGEST, nested(32))).status).toBe(200)
  expect(await admin(INGEST, nested(33))).toMatchObject(refused(400, 'BAD_REQUEST', '32 levels'))
  expect((await admin(INGEST, { events: [event({ tags: { note: `"${'['.repeat(99)}\\` } })] })).body.accepted).toBe(1)
})

test('an event that nests too deep is rejected alone', async () => {
  const { admin } = await serve()
  const deep = (depth) =>
    JSON.stringify(event({ later: 0 })).replace('"later":0', `"later":${'['.repeat(depth)}"]\\""${']'.repeat(depth)}`)
  const events = [deep(30), deep(29), deep(1_000_000), JSON.stringify(event()), '7']
  const reason = expect.stringContaining('32 levels')
  expect((await admin(INGEST, `{"before":[1,2],"\\u0065vents" : [${events}],"after":[[]]}`)).body).toEqual({
    accepted: 2,
    duplicates: 0,
    rejected: [
      { index: 0, reason },
      { index: 2, reason },
      { index: 4, reason: expect.stringContaining('Invalid type') },
    ],
  })
})

test.for([
  [INGEST, '{"events":[%]}', '1000 events'],
  [INGEST, '{"events":[{"blocks":[%]}]}', '750000 arrays'],
  ['POST /v1/errors', '{"errors":[%]}', '750000 arrays'],
])('7.5 MB of {} to %s as %s is refused without being parsed', async ([endpoint, outline, cause]) => {
  const { admin } = await serve()
  const parse = vi.spyOn(JSON, 'parse')
  onTestFinished(() => parse.mockRestore())
  const answer = await admin(endpoint, outline.replace('%', `${'{},'.repeat(2_500_000)}{}`))
  expect(answer).toMatchObject(refused(413, 'PAYLOAD_TOO_LARGE', cause))
  expect(Math.max(...parse.mock.calls.map(([text]) => text.length))).toBeLessThan(10_000)
})

test('unknown keys are rate limited, and known ones from the same address are not', async () => {
  const { url, admin, newKey, clock } = await serve({ limits: { unknownKeysPerMinute: 3 } })
  const guess = (index) => client(url, `guess-${index}`)('GET /v1/account')
  for (const index of [1, 2, 3]) expect((await guess(index)).status).toBe(401)
  for (const answer of await Promise.all(times(20, guess))) {
    expect(answer).toMatchObject(refused(429, 'RATE_LIMITED', 'not known'))
    expect(answer.headers.get('retry-after')).toBe('20')
  }
  const madeSince = await newKey('ingest')
  expect((await madeSince.send('GET /v1/account')).status).toBe(200)
  await admin(`DELETE /v1/account/api-keys/${madeSince.id}`)
  expect(await madeSince.send('GET /v1/account')).toMatchObject(refused(401, 'UNAUTHORIZED', 'revoked'))
  clock.now += 20_000
  expect([(await guess(4)).status, (await guess(5)).status]).toEqual([401, 429])
})

test('a key over its rate is told when to come back, and holds up no other key', async () => {
  const { admin, newKey, clock } = await serve({ limits: { requestsPerMinute: 3 } })
  const { send } = await newKey('ingest')
  for (const _ of [1, 2, 3]) expect((await send('GET /v1/account')).status).toBe(200)
  const over = await send('GET /v1/account')
  expect(over).toMatchObject(refused(429, 'RATE_LIMITED', '3 requests a minute'))
  expect(over.headers.get('retry-after')).toBe('20')
  expect((await admin('GET /v1/account')).status).toBe(200)
  clock.now += 20_000
  expect((await send('GET /v1/account')).status).toBe(200)
  expect((await send('GET /v1/account')).status).toBe(429)
})

test('bodies wait their turn once too many bytes are in memory', async () => {
  const { admin } = await serve({ limits: { pendingBytes: 1000 } })
  const { readable, writable } = new TransformStream()
  const upload = writable.getWriter()
  const slow = admin(INGEST, readable)
  await upload.write(Buffer.from(padded(2000)))
  await eventually(async () => expect(await admin(INGEST, padded(100))).toMatchObject(refused(429, 'RATE_LIMITED')))
  await upload.close()
  expect((await slow).status).toBe(200)
  expect((await admin(INGEST, padded(100))).status).toBe(200)
})

test('the newest event ids are remembered, up to the limit', async () => {
  const { admin } = await serve({ limits: { eventIds: 100 } })
  const batches = times(5, () => ({ events: times(50, () => event()) }))
  for (const batch of batches) await admin(INGEST, batch)
  for (const batch of batches.slice(-2)) expect((await admin(INGEST, batch)).body.duplicates).toBe(50)
  expect((await admin(INGEST, batches[0])).body.accepted).toBe(50)
})

test.for([
  [INGEST, '{"events":', 'JSON'],
  [INGEST, `{"events":${'['.repeat(40)}`, 'JSON'],
  [INGEST, `{"events":{"a":${'['.repeat(40)}${']'.repeat(40)}}}`, '32 levels'],
  [INGEST, '{"events":[],"events":[]}', 'twice'],
  [INGEST, '[]', 'object'],
  [INGEST, undefined, 'events: Missing'],
  [INGEST, { events: 'a secret' }, 'events: Invalid type'],
  ['GET /v1/manifest?provider=a', undefined, 'model: Missing'],
  ['GET /v1/manifest?provider=a&model=%00', undefined, 'model'],
  ['GET /v1/telemetry/summary?days=soon', undefined, 'days'],
  ['GET /v1/telemetry/cost?days=-1', undefined, 'days'],
  ['POST /v1/manifest/pin', { ...OF_MODEL, version: '\0' }, 'version'],
  ['POST /v1/account/api-keys', { name: 'a', scopes: ['a secret'] }, 'scopes'],
  ['POST /v1/account/api-keys', { name: 'a', scopes: [] }, 'scopes'],
  ['POST /v1/account/api-keys', { name: '\u001b[2J', scopes: ['ingest'] }, 'name'],
])('%s with %j is refused, naming the cause', async ([endpoint, body, cause]) => {
  const answer = await (await serve()).admin(endpoint, body)
  expect(answer).toMatchObject(refused(400, 'BAD_REQUEST', cause))
  expect(answer.body.error.message).not.toContain('secret')
})
