import { inspect } from 'node:util'
import pg from 'pg'
import { describe, expect, onTestFinished, test } from 'vitest'
import { event, times, trace } from '../service/fixtures'
import { findPostgres, freshDatabase } from '../support/services'
import { client, eventually, MODEL_QUERY, serve, untilOptimized } from './support'

const postgresUrl = await findPostgres()

describe.skipIf(!postgresUrl)('on PostgreSQL', () => {
  test('two replicas that start together share keys, counts, runs and signatures', async () => {
    const db = await freshDatabase(postgresUrl)
    const replicas = await Promise.all(times(2, () => serve({ db, adminKey: '' })))
    const adminKeys = replicas.flatMap((replica) => replica.createdAdminKey ?? [])
    expect(adminKeys).toHaveLength(1)
    const [one, two] = replicas.map(({ url }) => client(url, adminKeys[0]))

    const batch = { events: times(200, (i) => event({ trace: trace(i) })) }
    const answers = await Promise.all([one, two, one, two].map((send) => send('POST /v1/ingest', batch)))
    expect(answers.map(({ body }) => body.accepted).sort()).toEqual([0, 0, 0, 200])
    await untilOptimized(two)
    expect((await one(`GET /v1/optimize/results${MODEL_QUERY}`)).body.results).toHaveLength(1)
    expect((await two('GET /v1/telemetry/summary')).body.calls).toBe(200)
    const manifest = `GET /v1/manifest${MODEL_QUERY}`
    expect((await one(manifest)).body).toEqual((await two(manifest)).body)

    const { id, key } = (await one('POST /v1/account/api-keys', { name: 'worker', scopes: ['ingest'] })).body
    const worker = client(replicas[1].url, key)
    expect((await worker('GET /v1/account')).status).toBe(200)
    await one(`DELETE /v1/account/api-keys/${id}`)
    expect((await worker('GET /v1/account')).status).toBe(401)
  })

  test('reads go on while writes wait, and cut connections fail only their own requests', async () => {
    const db = await freshDatabase(postgresUrl)
    const { admin } = await serve({ db })
    const other = new pg.Client(db)
    await other.connect()
    onTestFinished(() => other.end())
    await other.query('begin; select 1 from service_accounts for update')

    const batches = times(15, () => ({ events: [event()] }))
    const waiting = batches.map((batch) => admin('POST /v1/ingest', batch))
    const blocked = 'select 1 from pg_locks where not granted and pg_backend_pid() = any(pg_blocking_pids(pid))'
    await eventually(async () => expect((await other.query(blocked)).rowCount).toBe(1))
    expect((await admin(`GET /v1/manifest${MODEL_QUERY}`)).status).toBe(200)

    await other.query(`select pg_terminate_backend(pid, 10000) from pg_stat_activity
      where datname = current_database() and backend_type = 'client backend' and pid <> pg_backend_pid()`)
    await other.query('rollback')
    expect((await Promise.all(waiting)).map(({ status }) => status)).toContain(500)
    for (const batch of batches) expect((await admin('POST /v1/ingest', batch)).status).toBe(200)
    expect((await admin('GET /v1/telemetry/summary')).body.calls).toBe(15)
  })

  test('a database that cannot be opened is named without its password', async () => {
    const url = Object.assign(new URL(postgresUrl), { password: 'hunter2', pathname: 'garner_test_missing' })
    const error = await serve({ db: url.href }).catch((thrown) => thrown)
    expect(error.message).toContain(`Cannot open the database postgres://${url.host}/garner_test_missing`)
    expect(inspect(error)).not.toContain('hunter2')
  })
})
