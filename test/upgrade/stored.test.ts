import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { gunzipSync } from 'node:zlib'
import { Garner, sqliteMemoStorage } from 'garner-llm'
import pg from 'pg'
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest'
import { startServer } from '../../src/server'
import { openDatabase } from '../../src/storage/sqlite'
import { listMarkers } from '../learning/optimizer/learning/support'
import { client } from '../server/support'
import { keptWarm, PING_USD, ping } from '../service/fixtures'
import { findPostgres, freshDatabase } from '../support/services'
import { respond, VendorSimulator } from '../support/vendor/simulator'
import { ADMIN_KEY, CONVERSATIONS, countOpeningBlocks, MODEL, PAUSE_MS, request, START_MS, TAGS } from './traffic'

/** Folders that record.ts wrote. */
const RELEASES = ['v1', 'v2']
const AFTER_THE_TRAFFIC_MS = START_MS + 34 * PAUSE_MS

const postgresUrl = await findPostgres()
let folder = ''

beforeEach(() => {
  vi.setSystemTime(AFTER_THE_TRAFFIC_MS)
  folder = mkdtempSync(join(tmpdir(), 'garner-upgrade-'))
  onTestFinished(() => {
    vi.useRealTimers()
    rmSync(folder, { recursive: true })
  })
})

/** Garner gets past a file that it cannot read, so a warning is a failure here. */
function garner(options) {
  const warn = vi.fn()
  const g = new Garner({ bufferPath: ':memory:', logger: { warn }, ...options })
  onTestFinished(async () => {
    await g.close()
    expect(warn.mock.calls).toEqual([])
  })
  return g
}

const vendor = (params) => respond('anthropic', params, new VendorSimulator().bill('anthropic', params, Date.now()))

async function serve(db, adminKey = '') {
  const server = await startServer({ db, adminKey })
  onTestFinished(() => server.close())
  expect(server.createdAdminKey).toBeUndefined()
  return { baseUrl: server.url, apiKey: ADMIN_KEY }
}

/** Holds the summary to what the vendor billed for these batches of calls. */
async function expectTotals(g, ...batches) {
  const sum = (name) => batches.reduce((total, batch) => total + batch[name], 0)
  const { calls, cost_usd, usage } = await g.telemetry.getSummary()
  expect(calls).toBe(sum('calls'))
  expect(cost_usd).toBeCloseTo(sum('cost_usd'), 9)
  for (const name of ['input', 'output', 'cache_read', 'cache_write', 'cache_write_long'])
    expect(usage[`${name}_tokens`], name).toBe(sum(`${name}_tokens`))
}

/** With nothing learned, the instructions get the short TTL and the question a marker of its own. */
const expectLearnedPlan = (g) =>
  expect(listMarkers(g.explain(request(100), { tags: TAGS }).request)).toEqual(['system.0 1h'])

/** The service's tables are read, added to and learned from. */
async function expectServiceCarriesOn(g, { manifest_version }, calls) {
  expect((await g.manifest.listAll()).manifests).toMatchObject([{ manifest_version, pinned: true }])
  expect((await g.telemetry.getCostBreakdown()).cost_breakdown).toMatchObject([
    { date: '2026-12-07', tags: TAGS, calls, partial_calls: 0 },
  ])
  expect((await g.telemetry.getCallSites()).sites).toMatchObject([{ tags: TAGS }])
  expect(await g.account.getUsage()).toEqual({ calls, stored_events: calls, models: 1 })

  await g.call(request(99), vendor, { tags: TAGS })
  // The instructions still have the hash that they were stored under.
  expect((await g.telemetry.getBlockFrequencies()).blocks[0].count).toBe(calls + 1)
  await g.manifest.unpin(...MODEL)
  expect(await g.optimization.trigger(...MODEL)).toMatchObject({ status: 'completed', pending_events: 0 })
  const { results } = await g.optimization.getResults(...MODEL)
  expect(results[0].events_analyzed).toBe(calls + 1)
  expect(results.map((result) => result.manifest_version)).toContain(manifest_version)
  expectLearnedPlan(g)
}

function schemaOf(path) {
  const database = openDatabase(path)
  const rows = database.prepare('SELECT name, sql FROM sqlite_master ORDER BY name').all()
  database.close()
  return rows.map(({ name, sql }) => [name, sql?.replace(/\s+/g, ' ')])
}

/** The URL of a new PostgreSQL database that holds this dump. */
async function restore(dumpPath) {
  const url = await freshDatabase(postgresUrl)
  const client = new pg.Client(url)
  await client.connect()
  await client.query(readFileSync(dumpPath, 'utf8')).finally(() => client.end())
  return url
}

describe.for(RELEASES)('stored by %s', (release) => {
  const read = (name) => readFileSync(new URL(`${release}/${name}`, import.meta.url))
  const expected = JSON.parse(String(read('expected.json')))

  function unpacked(name) {
    writeFileSync(join(folder, name), gunzipSync(read(`${name}.gz`)))
    return join(folder, name)
  }

  async function expectServerCarriesOn(db, figures) {
    const server = await serve(db)
    const g = garner({ ...server, manifestPublicKey: expected.publicKey })
    // A worker fetches a model's manifest once it has met the model.
    g.explain(request(0))
    await g.flush()
    expectLearnedPlan(g)
    await expectTotals(g, figures.sent)
    expect((await g.account.listApiKeys()).api_keys).toMatchObject([
      { scopes: ['admin'], revoked_at: null },
      { name: 'retired', scopes: ['ingest'], revoked_at: expect.any(String) },
    ])
    await expectServiceCarriesOn(g, figures, 30)

    // This release's columns for pings and holds start from zero in the rows that were there before.
    const stored = (await g.telemetry.getCostBreakdown()).cost_breakdown[0]
    expect([stored.pings, stored.holds]).toEqual([undefined, undefined])
    const labels = { timestamp: Date.now(), model: stored.model, site: stored.site, tags: TAGS }
    const priced = { ...labels, prices: { input: 3, output: 15, cacheRead: 0.3 } }
    const events = [ping(priced), keptWarm({ ...priced, held_ms: 40 })]
    await client(server.baseUrl, ADMIN_KEY)('POST /v1/ingest', { events })
    expect((await g.telemetry.getCostBreakdown()).cost_breakdown).toMatchObject([
      {
        calls: 32,
        pings: { sent: 1, cost_usd: PING_USD, kept_warm_tokens: 500_000 },
        holds: { calls: 1, total_ms: 40 },
      },
    ])
  }

  test('the embedded file, with its unsent events', async () => {
    const g = garner({ bufferPath: unpacked('embedded.db') })
    await g.ready()
    expectLearnedPlan(g)
    await expectTotals(g, expected.embedded.sent, expected.embedded.unsent)
    await expectServiceCarriesOn(g, expected.embedded, 33)
  })

  test('the embedded file ends up with the tables of a new one', async () => {
    const paths = [unpacked('embedded.db'), join(folder, 'new.db')]
    for (const bufferPath of paths) {
      const g = garner({ bufferPath })
      await g.account.get()
      await g.close()
    }
    expect(schemaOf(paths[0])).toEqual(schemaOf(paths[1]))
  })

  test("a remote buffer's manifest is in force, and its events reach a new server", async () => {
    const server = await serve(':memory:', ADMIN_KEY)
    const g = garner({ ...server, bufferPath: unpacked('remote-buffer.db'), manifestRefreshInterval: 0 })
    await g.ready()
    expectLearnedPlan(g)
    expect(await g.flush()).toBe(0)
    await expectTotals(g, expected.server.unsent)
  })

  test("the server's SQLite file", () => expectServerCarriesOn(unpacked('server.db'), expected.server))

  test.skipIf(!postgresUrl)("the server's PostgreSQL database", async () => {
    await expectServerCarriesOn(await restore(unpacked('postgres.sql')), expected.postgres)
  })

  test('an exported, signed manifest', async () => {
    const onEvent = vi.fn()
    const g = garner({ manifestFile: unpacked('manifests.json'), manifestPublicKey: expected.publicKey, onEvent })
    await g.ready()
    expectLearnedPlan(g)
    await g.call(request(99), vendor)
    await g.flush()
    expect(onEvent.mock.calls).toMatchObject([[{ manifest_version: expected.server.manifest_version }]])
  })

  test.for(['a memo entry', 'the SQLite memo store'])('%s answers the request that it was stored for', async (kind) => {
    vi.setSystemTime(START_MS + 1000)
    const { key, value } = JSON.parse(String(read('memo-entry.json')))
    const memoStorage = kind === 'a memo entry' ? new Map([[key, value]]) : sqliteMemoStorage(unpacked('memo.db'))
    onTestFinished(() => memoStorage.close?.())
    const g = garner({ memoStorage, memoStorageTimeout: 30_000 })
    const result = await g.call(request(0), () => 'the vendor was called', { memoize: true })
    expect(result).toEqual({ response: expected.response, memoized: true })
  })

  // That folder has no pings, losses or forms.
  if (release === 'v1') return

  describe('pings and losses', () => {
    const { calls, pings, folded, lost } = expected.outage

    async function expectOutage(g, ...earlier) {
      await g.ready()
      expect(await g.flush()).toBe(0)
      await expectTotals(g, { ...calls, cost_usd: calls.cost_usd + pings.cost_usd }, ...earlier)
      expect(await g.telemetry.getSummary()).toMatchObject({
        pings: {
          sent: pings.calls,
          failed: 0,
          cost_usd: expect.closeTo(pings.cost_usd, 9),
          kept_warm_tokens: calls.cache_read_tokens,
        },
        dropped: { folded_calls: folded, lost_calls: lost, lost_pings: 0, from: new Date(START_MS).toISOString() },
      })
    }

    test.for(['outage-buffer.db', 'outage-embedded.db'])('in %s, opened as an embedded file', (name) =>
      expectOutage(garner({ bufferPath: unpacked(name) })),
    )

    test('in a remote buffer, sent to a new server', async () =>
      expectOutage(garner({ ...(await serve(':memory:', ADMIN_KEY)), bufferPath: unpacked('outage-buffer.db') })))

    test("in the server's SQLite file", async () => expectOutage(garner(await serve(unpacked('outage-server.db')))))

    test.skipIf(!postgresUrl)("in the server's PostgreSQL database", async () =>
      expectOutage(garner(await serve(await restore(unpacked('outage-postgres.sql')))), expected.postgres.sent),
    )
  })

  test.for(['default', 'always'])('conversations keep their forms under default options: forms-%s.db', async (name) => {
    const conversations = JSON.parse(String(gunzipSync(read('conversations.json.gz'))))[name]
    // On each API, the first conversation began whole and the last one cut.
    expect(conversations.map(({ blocks }) => blocks)).toEqual([1, 2, 1, 2])
    const g = garner({ bufferPath: unpacked(`forms-${name}.db`) })
    for (const { format, blocks, next } of conversations) {
      const { turns, reply } = CONVERSATIONS[format]
      // This vendor refuses or drops a thought that comes back under another form.
      const send = vi.fn((sent) => respond(format, sent, new VendorSimulator().bill(format, sent, Date.now())))
      const second = await g.call(next, send)
      const history = [...next[turns], ...reply(second.response), { role: 'user', content: 'And then?' }]
      const third = await g.call({ ...next, [turns]: history }, send)
      expect(send.mock.calls.map(([sent]) => countOpeningBlocks(format, sent))).toEqual([blocks, blocks])
      for (const { response } of [second, third]) expect(response).not.toHaveProperty('input_transformations')
    }
  })
})
