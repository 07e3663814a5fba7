import { describe, expect, test, vi } from 'vitest'
import { RULES, watched } from '../../learning/alerts/support'
import { CLAUDE, clock } from '../../learning/findings/support'
import { lab } from '../../learning/optimizer/learning/support'
import { ADMIN_KEY, freshFile, serve } from '../../server/support'
import { findPostgres, freshDatabase } from '../../support/services'
import { claude, SECOND, user } from '../../tools/simulator/support'

const postgres = await findPostgres()
const stamped = (call) => `${clock(call)}\n\n${RULES}`

test('a deploy that ruins the hit rate raises one alert within 20 calls, with the text on request', async () => {
  const alerts = []
  const { g, repeat, spawn } = lab({ onAlert: (alert) => alerts.push(alert), showChanges: true })
  const tags = { feature: 'desk' }
  const ask = (line, call) => claude({ system: `Hello.\n\n${line}\n\n${RULES}`, messages: [user(`Question ${call}`)] })
  await repeat(100, (call) => ask('Be brief.', call), 20 * SECOND, g.with({ tags }))
  expect(alerts).toEqual([])
  await repeat(20, (call) => ask(`Request ${call}.`, call), 20 * SECOND, g.with({ tags }))
  await g.flush()
  expect(alerts).toMatchObject([{ code: 'CHANGING_PREFIX', tags, now: expect.stringMatching(/^Request \d+\.$/) }])
  expect((await g.telemetry.getAlerts()).alerts).toMatchObject([{ was: expect.stringMatching(/^Request \d+\.$/) }])
  const stored = JSON.stringify(await spawn({ showChanges: false }).telemetry.getAlerts())
  expect(stored).toContain('CHANGING_PREFIX')
  expect(stored).not.toMatch(/Request \d/)
})

test('without onAlert, each alert is one line in the log', async () => {
  const lines = []
  const { g, run } = watched(CLAUDE, undefined, { onAlert: undefined, logger: { warn: (line) => lines.push(line) } })
  for (const feature of ['desk', 'shop']) {
    await run(25, () => RULES, { through: g.with({ tags: { feature } }) })
    await run(30, stamped, { through: g.with({ tags: { feature } }) })
  }
  const line = (feature) =>
    new RegExp(`^garner: The cache hit rate fell from \\d+% to 0% at feature=${feature}, .*CHANGING_PREFIX.*$`)
  expect(lines).toEqual([expect.stringMatching(line('desk')), expect.stringMatching(line('shop'))])
})

test('with showChanges, the line in the log quotes the change', async () => {
  const lines = []
  const logger = { warn: (line) => lines.push(line) }
  const { run } = watched(CLAUDE, undefined, { onAlert: undefined, showChanges: true, logger })
  await run(25)
  await run(20, (call) => `\u001b[2J${stamped(call)}`)
  await vi.waitFor(() => expect(lines).toHaveLength(1), { timeout: 30_000 })
  expect(lines[0]).toMatch(/was ".*The time is .*", and is now ".*The time is /)
  expect(lines[0]).not.toMatch(/\p{Cc}/u)
})

test.each(
  Object.entries({
    throws: () => {
      throw new Error('no pager')
    },
    rejects: () => Promise.reject(new Error('no pager')),
  }),
)('an onAlert that %s costs no call, and the alert goes to the log', async (_, onAlert) => {
  const lines = []
  const { g, run } = watched(CLAUDE, undefined, { onAlert, logger: { warn: (line) => lines.push(line) } })
  await run(25)
  await run(25, stamped)
  expect(lines).toEqual(['garner: onAlert failed: no pager', expect.stringContaining('hit rate fell')])
  expect(await g.telemetry.getSummary()).toMatchObject({ calls: 50, failed_calls: 0 })
})

test('flush waits for an onAlert that reads reports', async () => {
  const seen = []
  const world = watched(CLAUDE, undefined, { onAlert: async () => seen.push(...(await world.standing())) })
  await world.run(25)
  await world.run(13, stamped)
  expect(seen).toHaveLength(1)
})

test('an alert is not raised again after a restart', async () => {
  const { g, run, spawn, alerts } = watched(CLAUDE, undefined, { bufferPath: freshFile() })
  await run(25)
  await run(20, stamped)
  await g.close()
  const restarted = spawn()
  await run(30, stamped, { through: restarted })
  expect(alerts).toHaveLength(1)
  expect((await restarted.telemetry.getAlerts()).alerts).toHaveLength(1)
})

describe.for(['SQLite', 'PostgreSQL'])('a server on %s', (database) => {
  const onServer = test.skipIf(database === 'PostgreSQL' && !postgres)

  async function fleet() {
    const world = watched(CLAUDE)
    const db = database === 'SQLite' ? ':memory:' : await freshDatabase(postgres)
    const server = await serve({ db, now: () => world.clock.now })
    const { key } = await server.newKey('ingest', 'manifest:read')
    /** A worker that makes a few calls and ends. */
    async function work(calls, write, pause = 20 * SECOND) {
      const worker = world.spawn({ baseUrl: server.url, apiKey: key })
      await worker.ready()
      await world.run(calls, write, { through: worker, pause })
      await worker.close()
    }
    async function readMetrics() {
      const answer = await fetch(`${server.url}/metrics`, { headers: { authorization: `Bearer ${ADMIN_KEY}` } })
      return (await answer.text()).match(/^garner_alerts.*/gm)
    }
    return { ...world, server, work, readMetrics }
  }

  onServer('covers short-lived workers: one of them hears, and the server logs and counts', async () => {
    const { server, work, alerts, readMetrics } = await fleet()
    for (let worker = 0; worker < 6; worker++) await work(4, () => RULES)
    expect(await readMetrics()).toEqual(['garner_alerts_total 0', 'garner_alerts_standing 0'])
    for (let worker = 0; worker < 5; worker++) await work(4, stamped)
    expect(alerts).toMatchObject([{ code: 'CHANGING_PREFIX' }])

    // Old and new workers take turns during a rolling deploy.
    for (let worker = 0; worker < 4; worker++) await work(25, worker % 2 ? stamped : () => RULES, SECOND)
    expect(alerts).toHaveLength(1)
    expect(server.logs.filter(({ level }) => level === 'warn')).toMatchObject([
      { message: expect.stringContaining('hit rate fell') },
    ])
    expect(await readMetrics()).toEqual(['garner_alerts_total 1', 'garner_alerts_standing 1'])

    await work(40, () => RULES)
    expect(await readMetrics()).toEqual(['garner_alerts_total 1', 'garner_alerts_standing 0'])
  })

  onServer('notices a collapse in calls that its sample leaves out', async () => {
    const { server, spawn, run, alerts, events, clock: time } = await fleet()
    const recorder = spawn({ onAlert() {} })
    await run(30, () => RULES, { through: recorder })
    await run(20, stamped, { through: recorder })
    const [first] = events
    const crowd = Array.from({ length: 4500 }, (_, at) => ({
      ...first,
      event_id: `crowd ${at}`,
      blocks: [],
      timestamp: new Date(time.now).toISOString(),
      trace: { ...first.trace, site: 'crowd\0\ud800', spans: [], pieces: undefined, thread: at * 2e12 },
    }))
    for (let at = 0; at < crowd.length; at += 500)
      await server.admin('POST /v1/ingest', { events: crowd.slice(at, at + 500) })
    const status = await server.admin(`GET /v1/optimize/status?provider=anthropic&model=${CLAUDE}`)
    expect(status.body.sample_rate).toBeLessThan(1)

    const unsampled = events.map((event) => ({ ...event, trace: { ...event.trace, thread: 2 ** 53 - 1 } }))
    const { body } = await server.admin('POST /v1/ingest', { events: unsampled })
    expect(body.alerts).toMatchObject([{ code: 'CHANGING_PREFIX' }])
    expect((await server.admin('POST /v1/ingest', { events: unsampled })).body).not.toHaveProperty('alerts')
    expect(alerts).toEqual([])
  })
})
