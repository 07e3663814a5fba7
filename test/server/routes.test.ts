import { createPublicKey } from 'node:crypto'
import { readFileSync, statSync } from 'node:fs'
import { createApp } from 'garner-llm/server'
import { Hono } from 'hono'
import { expect, onTestFinished, test, vi } from 'vitest'
import { isSignedBy } from '../../src/core/protocol/signature'
import { DAY_MS } from '../../src/core/util/time'
import { ROUTES } from '../../src/server/routes'
import { NOTES_KEPT } from '../../src/service/worker-notes'
import { event, START, times, trace } from '../service/fixtures'
import {
  ADMIN_KEY,
  client,
  eventually,
  freshFile,
  MODEL_QUERY,
  OF_MODEL,
  refused,
  serve,
  untilOptimized,
} from './support'

const MANIFEST = `GET /v1/manifest${MODEL_QUERY}`
const traffic = (count, tokens = 4000) => ({
  events: times(count, (i) => event({ trace: { ...trace(i), spans: [[tokens, tokens, 0, 0, 34, i, -1, 0]] } })),
})

test('events with only the base fields count once, beside a bad one', async () => {
  const { admin } = await serve()
  const events = [
    event({ timestamp: new Date(START).toISOString() }),
    event({ blocks: 'none' }),
    event({ usage: null }),
  ]
  const rejected = [{ index: 1, reason: expect.stringContaining('blocks') }]
  expect((await admin('POST /v1/ingest', { events })).body).toEqual({ accepted: 2, duplicates: 0, rejected })
  expect((await admin('POST /v1/ingest', { events })).body).toEqual({ accepted: 0, duplicates: 2, rejected })
  expect((await admin('GET /v1/telemetry/summary?days=1')).body).toMatchObject({ calls: 2, calls_without_usage: 1 })
  await untilOptimized(admin)
})

test('traffic alone brings a signed manifest, which an ETag tracks and a pin rolls back', async () => {
  const { admin } = await serve()
  const publicKey = createPublicKey((await admin('GET /v1/manifest/public-key')).body.public_key)
  const empty = await admin(MANIFEST)
  const ifChanged = (etag) => admin(MANIFEST, undefined, { 'if-none-match': etag })
  const etag = `"${empty.body.manifest_version}"`
  expect(empty.headers.get('etag')).toBe(etag)
  for (const known of [etag, `W/${etag}`, `"other", ${etag}`, '*']) {
    const { status, headers } = await ifChanged(known)
    expect([status, headers.get('etag')]).toEqual([304, etag])
  }

  await admin('POST /v1/ingest', traffic(20))
  await untilOptimized(admin)
  const first = (await ifChanged(etag)).body
  expect(first.cache_train).not.toEqual([])
  await admin('POST /v1/ingest', traffic(40, 9000))
  expect((await admin(`POST /v1/optimize${MODEL_QUERY}`)).body.status).toBe('completed')
  const { manifests } = (await admin(`GET /v1/manifest/history${MODEL_QUERY}`)).body
  expect(manifests).toHaveLength(2)
  for (const manifest of [empty.body, first, ...manifests]) expect(isSignedBy(manifest, publicKey)).toBe(true)

  await admin('POST /v1/manifest/pin', { ...OF_MODEL, version: first.manifest_version })
  expect((await admin(MANIFEST)).body).toEqual(first)
  await admin('POST /v1/manifest/unpin', OF_MODEL)
  expect((await admin(MANIFEST)).body.manifest_version).toBe(manifests[0].manifest_version)
})

test('with no more traffic, the timer runs what is due and sweeps what is old', async () => {
  vi.useFakeTimers({ toFake: ['setInterval'] })
  onTestFinished(() => void vi.useRealTimers())
  const { admin, clock } = await serve()
  await admin('POST /v1/ingest', traffic(20))
  await untilOptimized(admin)
  await admin('POST /v1/ingest', traffic(1))
  clock.now += DAY_MS
  vi.advanceTimersByTime(30_000)
  await untilOptimized(admin)

  clock.now += 14 * DAY_MS
  vi.advanceTimersByTime(30_000)
  await eventually(async () =>
    expect((await admin('GET /v1/account/usage')).body).toMatchObject({ calls: 21, stored_events: 0 }),
  )
})

test("a worker's newest acknowledgement stands, and only the newest errors are kept", async () => {
  const { admin } = await serve()
  for (const [worker_id, manifest_version] of ['a1', 'b1', 'a2']) {
    await admin('POST /v1/manifest/ack', { ...OF_MODEL, worker_id, manifest_version })
  }
  const { acks } = (await admin('GET /v1/manifest/acks')).body
  expect(acks.map((ack) => ack.worker_id + ack.manifest_version)).toEqual(['a2', 'b1'])
  expect((await admin('GET /v1/manifest/acks?model=other')).body.acks).toEqual([])

  for (let sent = 0; sent <= NOTES_KEPT; sent += 100) {
    const errors = times(100, (i) => ({ kind: `${sent + i}`, message: 'x'.repeat(2500), timestamp: START }))
    await admin('POST /v1/errors', { errors, sdk_version: '1.0.0' })
  }
  const { errors } = (await admin('GET /v1/errors')).body
  expect(errors).toHaveLength(NOTES_KEPT)
  expect(errors[0]).toMatchObject({ kind: `${NOTES_KEPT + 99}`, message: 'x'.repeat(2000), sdk_version: '1.0.0' })
})

test('a key is shown once, and is in neither the database nor the log', async () => {
  const db = freshFile()
  const { admin, newKey, logs, close } = await serve({ db })
  const { id, key, send } = await newKey('ingest')
  expect(key).toMatch(/^grn_live_[0-9a-f]{48}$/)
  expect((await send(`GET /v1/account?key=${key}`)).body.api_key).toEqual({ id, name: 'ingest', scopes: ['ingest'] })
  expect(logs.at(-1)).toMatchObject({ method: 'GET', route: '/v1/account', status: 200, key_id: id })
  const answers = [
    await admin('GET /v1/account/api-keys'),
    await admin(`DELETE /v1/account/api-keys/${key}`),
    await admin(`GET /${key}`),
  ]
  expect(answers.map(({ status }) => status)).toEqual([200, 404, 404])
  await close()
  const everything = JSON.stringify([answers, logs]) + readFileSync(db, 'latin1')
  for (const secret of [key, ADMIN_KEY]) expect(everything).not.toContain(secret)
  expect(statSync(db).mode & 0o077).toBe(0)
})

test('the OpenAPI description has every route, with its scope and input', async () => {
  const { url } = await serve()
  const { body } = await client(url, '')('GET /openapi.json')
  expect(Object.values(body.paths).flatMap(Object.keys)).toHaveLength(ROUTES.length)
  const ingest = body.paths['/v1/ingest'].post
  expect(ingest.security).toEqual([{ apiKey: ['ingest'] }])
  expect(JSON.stringify(ingest.requestBody)).toContain('#/components/schemas/TelemetryEvent')
  expect(body.components.schemas.TelemetryEvent.required).toEqual(expect.arrayContaining(['event_id', 'blocks']))
  expect(body.paths['/v1/account/api-keys/{id}'].delete.parameters).toMatchObject([{ name: 'id', in: 'path' }])
  expect(body.paths['/v1/telemetry/summary'].get.parameters).toMatchObject([{ name: 'days', required: false }])
})

test('the app mounts under a sub-path, and answers 503 once closed', async () => {
  const app = await createApp({ db: ':memory:', adminKey: ADMIN_KEY, basePath: '/tools/garner/' })
  const host = new Hono().all('/tools/garner/*', (c) => app.fetch(c.req.raw))
  const get = (path) => host.request(`/tools/garner${path}`, { headers: { authorization: `Bearer ${ADMIN_KEY}` } })
  expect(await (await get('/v1/account')).json()).toMatchObject({ name: 'default' })
  expect((await get('/healthz')).status).toBe(200)
  const missing = await get('/nothing')
  expect({ status: missing.status, body: await missing.json() }).toMatchObject(refused(404, 'NOT_FOUND'))
  await app.close()
  expect((await get('/healthz')).status).toBe(503)
})
