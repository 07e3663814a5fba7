import { Kysely, PostgresDialect, sql } from 'kysely'
import pg from 'pg'
import { expect, onTestFinished, test } from 'vitest'
import { wrapSqlite } from '../../src/service/database/sqlite'
import { openDatabase } from '../../src/storage/sqlite'
import { findPostgres, freshDatabase } from '../support/services'
import { event, open, START } from './fixtures'

const POSTGRES_URL = await findPostgres()

async function openPostgres() {
  const pool = new pg.Pool({ connectionString: await freshDatabase(POSTGRES_URL) })
  const db = new Kysely({ dialect: new PostgresDialect({ pool }) })
  onTestFinished(() => db.destroy())
  return db
}

test.for(['SQLite', 'PostgreSQL'])(
  'totals from before loss records and observe mode are kept on %s',
  async (kind, { skip }) => {
    skip(kind === 'PostgreSQL' && !POSTGRES_URL)
    const db = kind === 'SQLite' ? wrapSqlite(openDatabase(':memory:')) : await openPostgres()
    const before = (await open({ db })).service
    await before.ingest([event()])
    const summary = await before.telemetry.getSummary()
    const observed = ['calls', 'without_cost', 'cost_usd', 'savings_usd'].map((name) => `observed_${name}`)
    for (const column of ['folded_calls', 'lost_calls', 'lost_pings', 'dropped_from', 'dropped_to', ...observed]) {
      await sql.raw(`alter table service_rollups drop column ${column}`).execute(db)
    }
    await sql`alter table service_accounts drop column calls_folded`.execute(db)
    await sql`delete from service_schema where version >= 4`.execute(db)

    const { service } = await open({ db })
    expect(await service.telemetry.getSummary()).toEqual(summary)
    await service.ingest([{ event_id: 'loss', dropped: [{ count: 2, from: START, to: START, sum: event() }] }])
    expect(await service.telemetry.getSummary()).toMatchObject({ calls: 3, dropped: { folded_calls: 2 } })
    expect((await service.account.getUsage()).calls).toBe(3)

    // A million plain tokens at $3 would have been read at $0.30. A dropped call counts like any other.
    const plain = { input_tokens: 1_000_000, output_tokens: 0 }
    const seen = (fields = {}) =>
      event({
        usage: plain,
        observed: { usage: { ...plain, input_tokens: 0, cache_read_tokens: 1_000_000 } },
        ...fields,
      })
    const loss = { event_id: 'observed loss', dropped: [{ count: 1, from: START, to: START, sum: seen() }] }
    await service.ingest([seen(), loss, seen({ observed: {} }), seen({ model: 'unpriced' }), event()])
    expect((await service.telemetry.getSummary()).observed).toEqual({
      calls: 4,
      calls_without_cost: 1,
      cost_usd: expect.closeTo(9, 9),
      simulated_cost_usd: expect.closeTo(3.6, 9),
      simulated_savings_usd: expect.closeTo(5.4, 9),
    })
    const { cost_breakdown } = await service.telemetry.getCostBreakdown()
    expect(cost_breakdown.find(({ model }) => model === 'unpriced').observed.simulated_savings_usd).toBeNull()
  },
)
