import { expect, test } from 'vitest'
import { event, MODEL, START, times, trace } from '../service/fixtures'
import { findPostgres, freshDatabase } from '../support/services'
import { ADMIN_KEY, client, eventually, freshFile, garner, serve, untilOptimized } from './support'

const postgresUrl = await findPostgres()
const TOKEN = 'm'.repeat(32)
const scrape = (url, key) => fetch(`${url}/metrics`, { headers: key ? { authorization: `Bearer ${key}` } : {} })

test.for(postgresUrl ? ['SQLite', 'PostgreSQL'] : ['SQLite'])('metrics on %s count, and name nobody', async (kind) => {
  const { url, admin } = await serve({ db: kind === 'SQLite' ? ':memory:' : await freshDatabase(postgresUrl) })
  const events = times(20, (i) => event({ trace: trace(i), tags: { team: 'private' }, timestamp: START - 40_000 }))
  await admin('POST /v1/ingest', { events })
  await admin('POST /v1/ingest', { events: [...events.slice(0, 3), {}] })
  await admin('GET /private')
  await client(url, 'private')('DELETE /v1/account/api-keys/private')
  await untilOptimized(admin)

  const read = async () => (await scrape(url, ADMIN_KEY)).text()
  await eventually(async () => expect(await read()).toContain('garner_optimizer_runs_total{outcome="completed"} 1\n'))
  const text = await read()
  expect(text.split('\n')).toEqual(
    expect.arrayContaining([
      'garner_events_total{outcome="accepted"} 20',
      'garner_events_total{outcome="duplicate"} 3',
      'garner_events_total{outcome="rejected"} 1',
      'garner_ingest_lag_seconds_sum 40',
      'garner_ingest_lag_seconds_count 1',
      'garner_requests_total{route="/v1/ingest",status="200"} 2',
      'garner_refusals_total{code="NOT_FOUND"} 1',
      'garner_refusals_total{code="UNAUTHORIZED"} 1',
      'garner_optimizer_runs_total{outcome="failed"} 0',
      'garner_optimizer_pending_events 0',
      'garner_database_up 1',
    ]),
  )
  for (const name of ['private', 'acct_', 'key_', ...MODEL]) expect(text).not.toContain(name)

  await admin('POST /v1/ingest', { events: [event({ trace: trace(0) })] })
  expect(await read()).toContain('\ngarner_optimizer_pending_events 1\n')
})

test('only the operator reads metrics, and the token reads nothing else', async () => {
  const db = freshFile()
  const { url, newKey } = await serve({ db, metricsToken: TOKEN })
  const tenant = (await garner('accounts', 'create', 'tenant', '--db', db, '--json')).json.data.admin_key.key
  const keys = [TOKEN, ADMIN_KEY, '', `${TOKEN}m`, (await newKey('telemetry:read')).key, tenant]
  const answers = await Promise.all(keys.map((key) => scrape(url, key)))
  expect(answers.map(({ status }) => status)).toEqual([200, 200, 401, 401, 403, 403])
  expect(answers[0].headers.get('content-type')).toContain('text/plain; version=0.0.4')
  expect((await client(url, TOKEN)('GET /v1/account')).status).toBe(401)
  await expect(serve({ metricsToken: 'short' })).rejects.toThrow('32 characters')
})
