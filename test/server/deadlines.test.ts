import pg from 'pg'
import { describe, expect, onTestFinished, test } from 'vitest'
import { event, times } from '../service/fixtures'
import { findPostgres, freshDatabase } from '../support/services'
import { proxyPostgres } from './proxy'
import { eventually, refused, serve } from './support'

const postgresUrl = await findPostgres()
const INGEST = 'POST /v1/ingest'
const UNAVAILABLE = refused(503, 'INTERNAL', 'The database does not answer')
/** Longer than a test may take, so a test that passes did not wait for a deadline that is set to this. */
const NEVER = 3_600_000
const SHORT = 500

async function serveThroughProxy(limits, options = {}) {
  const db = await freshDatabase(postgresUrl)
  const proxy = await proxyPostgres(db)
  return { db, proxy, ...(await serve({ db: proxy.url, limits: { drainMs: 1, ...limits }, ...options })) }
}

test('an upload that never ends gets an answer', async () => {
  const { admin } = await serve({ limits: { answerMs: 50 } })
  const body = new ReadableStream({ start: (stream) => stream.enqueue(Buffer.from('{')) })
  expect(await admin(INGEST, body)).toMatchObject(refused(503, 'INTERNAL', '50 ms'))
})

describe.skipIf(!postgresUrl)('on PostgreSQL', () => {
  test('while it is frozen, health and metrics say so, and the server can stop', async () => {
    const metricsToken = 't'.repeat(32)
    const limits = { healthMs: 100, databaseMs: NEVER }
    const { proxy, admin, url, close } = await serveThroughProxy(limits, { metricsToken })
    await eventually(async () => expect((await admin('GET /healthz')).status).toBe(200))
    proxy.freezeAt('service_event_ids', 'before')
    const stuck = admin(INGEST, { events: [event()] }).catch(() => ({ status: 'cut' }))
    await eventually(() => expect(proxy.state.isFrozen).toBe(true))

    expect(await admin('GET /healthz')).toMatchObject(UNAVAILABLE)
    const scrape = await fetch(`${url}/metrics`, { headers: { authorization: `Bearer ${metricsToken}` } })
    const text = await scrape.text()
    expect(text).toContain('\ngarner_database_up 0\n')
    expect(text).not.toContain('\ngarner_optimizer_pending_events ')
    await close()
    expect((await stuck).status).not.toBe(200)
  })

  test('more requests than connections all get 503 while it is frozen, and work once it is back', async () => {
    const { proxy, admin } = await serveThroughProxy({ databaseMs: SHORT })
    const batches = times(25, () => ({ events: [event()] }))
    proxy.state.isFrozen = true
    for (const answer of await Promise.all(batches.map((batch) => admin(INGEST, batch)))) {
      expect(answer).toMatchObject(UNAVAILABLE)
    }
    // The proxy has swallowed bytes, so a connection that went back to the pool would never work again.
    proxy.state.isFrozen = false
    for (const batch of batches) await eventually(async () => expect((await admin(INGEST, batch)).status).toBe(200))
    expect((await admin('GET /v1/telemetry/summary')).body.calls).toBe(25)
  })

  test('a start against a frozen database fails, naming it', async () => {
    const proxy = await proxyPostgres(postgresUrl)
    proxy.state.isFrozen = true
    await expect(serve({ db: proxy.url, limits: { databaseMs: 50 } })).rejects.toThrow(/Cannot open.*timeout/)
  })

  test('writes behind a lock that is never released fail together, and leave no session waiting', async () => {
    const db = await freshDatabase(postgresUrl)
    const { admin, logs } = await serve({ db, limits: { databaseMs: SHORT, stalledMs: SHORT / 2 } })
    const other = new pg.Client(db)
    await other.connect()
    onTestFinished(() => other.end())
    await other.query('begin; update service_accounts set name = name')

    for (const answer of await Promise.all(times(12, () => admin(INGEST, { events: [event()] })))) {
      expect(answer).toMatchObject(UNAVAILABLE)
    }
    expect(logs.filter(({ message }) => message.includes('for those before it')).length).toBeGreaterThan(6)
    const blocked = 'select 1 from pg_locks where not granted and pg_backend_pid() = any(pg_blocking_pids(pid))'
    await eventually(async () => expect((await other.query(blocked)).rowCount).toBe(0))
    await other.query('rollback')
    await eventually(async () => expect((await admin(INGEST, { events: [event()] })).status).toBe(200))
  })

  test.for(['before', 'halfway through'])('a replica frozen %s a statement does not stop the other', async (where) => {
    const limits = { stalledMs: SHORT, databaseMs: NEVER }
    const frozen = await serveThroughProxy(limits)
    const { admin } = await serve({ db: frozen.db, limits })
    const batch = { events: times(5, () => event()) }
    frozen.proxy.freezeAt('insert into "service_event_ids"', where)
    frozen.admin(INGEST, batch).catch(() => {})
    await eventually(() => expect(frozen.proxy.state.isFrozen).toBe(true))

    expect((await admin(INGEST, batch)).body).toMatchObject({ accepted: 5, duplicates: 0 })
  })
})
