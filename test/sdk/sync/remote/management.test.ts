import { existsSync } from 'node:fs'
import { BadRequestError, NotFoundError, PermissionDeniedError } from 'garner-llm'
import { describe, expect, test } from 'vitest'
import { findPostgres, freshDatabase } from '../../../support/services'
import { MINUTE, user, words } from '../../../tools/simulator/support'
import { START, setUp, toClaude } from '../../client/support'
import { useSandbox } from '../sandbox'
import { connect, isAboutSkew, KEY, MODEL, serve } from './support'

const box = useSandbox()
const postgresUrl = await findPostgres()

const MODES = {
  embedded: undefined,
  'a SQLite server': () => box.path,
  'a PostgreSQL server': () => freshDatabase(postgresUrl),
}

describe.each(Object.entries(MODES))('%s', (mode, database) => {
  const check = test.skipIf(mode.includes('PostgreSQL') && !postgresUrl)

  async function open() {
    let clock = { now: START }
    const server = database && (await serve(await database(), { now: () => clock.now }))
    const setup = await setUp(server && { baseUrl: server.url, apiKey: KEY })
    clock = setup.clock
    let sent = 0
    /** Documents that never come back. Gives the version that the last call ran under. */
    async function sendDocuments(count) {
      for (const last = sent + count; sent < last; sent++) {
        clock.now += 2 * MINUTE
        await setup.send(toClaude({ messages: [user(words(2000, `${sent}`))] }), { tags: { team: 'a&b=é' } })
      }
      return setup.events.at(-1).manifest_version
    }
    /** A server may be in a run of its own. */
    const optimize = () =>
      expect
        .poll(() => setup.g.optimization.trigger(...MODEL), { timeout: 30_000 })
        .toMatchObject({ status: 'completed', pending_events: 0 })
    return { ...setup, server, sendDocuments, optimize }
  }

  check('before any traffic the answers are empty, and bad arguments get typed errors', async () => {
    const { g } = await open()
    const oddModel = 'arn:aws:bedrock:x/y z&a=b#é'
    expect((await g.manifest.get('bedrock', oddModel)).data).toMatchObject({ model: oddModel, cache_train: [] })
    expect(await g.manifest.listAll()).toEqual({ manifests: [] })
    expect(await g.manifest.getHistory(...MODEL)).toEqual({ manifests: [] })
    expect(await g.optimization.getResults(...MODEL)).toEqual({ results: [] })
    expect((await g.optimization.getStatus(...MODEL)).status).toBe('idle')
    expect(await g.telemetry.getSummary()).toMatchObject({ calls: 0, days: 30 })
    expect(await g.account.get()).toMatchObject({ created_at: new Date(START).toISOString() })
    await expect(g.manifest.pin(...MODEL, 'absent')).rejects.toBeInstanceOf(NotFoundError)
    await expect(g.manifest.get('', '')).rejects.toBeInstanceOf(BadRequestError)
    await expect(g.optimization.trigger('anthropic')).rejects.toBeInstanceOf(BadRequestError)
    for (const days of [-1, Number.NaN]) await expect(g.telemetry.getSummary(days)).rejects.toThrow(BadRequestError)
  })

  check('reports count every call with no flush, and agree with the bills', async () => {
    const { g, calls, sendDocuments } = await open()
    await sendDocuments(5)
    const billed = calls.reduce((sum, { bill }) => sum + bill.cost.input + bill.cost.output, 0)
    expect(await g.telemetry.getSummary(1)).toMatchObject({ days: 1, calls: 5, cost_usd: expect.closeTo(billed, 10) })
    expect(await g.account.getUsage()).toEqual({ calls: 5, stored_events: 5, models: 1 })
    const { cost_breakdown } = await g.telemetry.getCostBreakdown(1, 'anthropic')
    expect(cost_breakdown).toMatchObject([{ calls: 5, tags: { team: 'a&b=é' } }])
    expect(await g.telemetry.getCostBreakdown(1, 'openai')).toEqual({ cost_breakdown: [] })
    expect((await g.telemetry.getBlockFrequencies(1, ...MODEL)).blocks[0].count).toBe(5)
    expect(await g.telemetry.getBlockFrequencies(undefined, undefined, 'another')).toEqual({ blocks: [] })
  })

  check('a run puts a manifest in force at once, and a pin takes it back', async () => {
    const { g, calls, warnings, sendDocuments, optimize } = await open()
    await sendDocuments(5)
    await optimize()
    const early = (await g.manifest.get(...MODEL)).data.manifest_version
    await sendDocuments(55)
    await optimize()
    const [{ manifest_version }] = (await g.manifest.getHistory(...MODEL)).manifests
    expect(manifest_version).not.toBe(early)
    const [result] = (await g.optimization.getResults(...MODEL)).results
    expect(result).toMatchObject({ manifest_version, events_analyzed: 60 })
    expect((await g.telemetry.getCallSites(...MODEL)).sites).toMatchObject([{ tags: { team: 'a&b=é' }, calls: 60 }])
    expect(await g.telemetry.getCallSites('openai')).toEqual({ sites: [] })
    expect(await g.telemetry.getFindings('openai')).toEqual({ findings: [] })
    expect(await sendDocuments(1)).toBe(manifest_version)
    expect(calls.at(-1).bill.usage).toMatchObject({ cache_read_tokens: 3003, cache_write_tokens: 0 })

    expect(await g.manifest.pin(...MODEL, early)).toBeUndefined()
    expect((await g.manifest.listAll()).manifests).toMatchObject([{ manifest_version: early, pinned: true }])
    expect(await sendDocuments(1)).toBe(early)
    expect(await g.manifest.unpin(...MODEL)).toBeUndefined()
    expect(await sendDocuments(1)).not.toBe(early)
    expect(warnings.filter((warning) => !isAboutSkew(warning))).toEqual([])
  })

  check(database ? 'a key works within its scopes until it is revoked' : 'keys need a server', async () => {
    const { g, server, bufferPath } = await open()
    const created = g.account.createApiKey('reports', ['telemetry:read'])
    if (!server) return expect(created).rejects.toThrow('only on a server')
    const { id, key } = await created
    const reader = connect(server, { apiKey: key }).g
    expect((await reader.account.get()).api_key).toEqual({ id, name: 'reports', scopes: ['telemetry:read'] })
    await expect(reader.account.listApiKeys()).rejects.toBeInstanceOf(PermissionDeniedError)
    expect(await g.account.revokeApiKey(id)).toBeUndefined()
    expect((await g.account.listApiKeys()).api_keys.at(-1)).toMatchObject({ id, revoked_at: expect.any(String) })
    await expect(reader.telemetry.getSummary()).rejects.toMatchObject({ status: 401, code: 'UNAUTHORIZED' })
    await g.optimization.trigger(...MODEL)
    expect(existsSync(bufferPath)).toBe(false)
  })
})
