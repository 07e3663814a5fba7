import { expect, test } from 'vitest'
import { MINUTE, user, words } from '../../tools/simulator/support'
import { markersIn, openGarner, setUp, toClaude } from './support'

const MODEL = ['anthropic', 'claude-sonnet-4-6']

/** Documents that never come back, so writing them never pays. */
async function sendDocuments({ g, send, clock }, count, from = 0) {
  for (let call = from; call < from + count; call++) {
    clock.now += 2 * MINUTE
    await send(toClaude({ messages: [user(words(2000, `${call}`))] }))
  }
  await g.flush()
}

test('before any traffic, the answers are empty', async () => {
  const { g } = await setUp()
  expect((await g.manifest.get(...MODEL)).data.cache_train).toEqual([])
  expect(await g.manifest.listAll()).toEqual({ manifests: [] })
  expect(await g.optimization.getResults(...MODEL)).toEqual({ results: [] })
  expect((await g.optimization.getStatus(...MODEL)).status).toBe('idle')
  expect((await g.telemetry.getSummary(7)).calls).toBe(0)
  await expect(g.manifest.pin(...MODEL, 'absent')).rejects.toMatchObject({ status: 404, code: 'NOT_FOUND' })
})

test('the summary counts every call, and agrees with the bills', async () => {
  const setup = await setUp()
  const { g, calls } = setup
  await sendDocuments(setup, 5)
  const summary = await g.telemetry.getSummary(1)
  expect(summary.calls).toBe(5)
  expect(summary.cost_usd).toBeCloseTo(
    calls.reduce((sum, { bill }) => sum + bill.cost.input + bill.cost.output, 0),
    10,
  )
  expect((await g.telemetry.getBlockFrequencies(1, ...MODEL)).blocks[0].count).toBe(5)
  expect((await g.telemetry.getCostBreakdown(1, 'openai')).cost_breakdown).toEqual([])
})

test('a run publishes a manifest that calls then use, and that stops writes which never pay', async () => {
  const setup = await setUp()
  const { g, calls, events, warnings } = setup
  await sendDocuments(setup, 60)
  expect((await g.optimization.trigger(...MODEL)).status).toBe('completed')
  const { manifest_version } = (await g.manifest.get(...MODEL)).data
  expect((await g.optimization.getResults(...MODEL)).results[0]).toMatchObject({
    manifest_version,
    events_analyzed: 60,
  })
  expect((await g.manifest.listAll()).manifests).toMatchObject([{ manifest_version }])
  await sendDocuments(setup, 1, 60)
  expect(events.at(-1).manifest_version).toBe(manifest_version)
  expect(calls.at(-1).bill.usage).toMatchObject({ cache_read_tokens: 3003, cache_write_tokens: 0 })
  expect(warnings).toEqual([])
})

test('a pinned manifest stays in force until it is unpinned', async () => {
  const setup = await setUp()
  const { g, events } = setup
  const versionUsed = async (from) => sendDocuments(setup, 1, from).then(() => events.at(-1).manifest_version)
  await sendDocuments(setup, 5)
  const pinned = (await g.manifest.get(...MODEL)).data.manifest_version
  await g.manifest.pin(...MODEL, pinned)
  await sendDocuments(setup, 40, 5)
  await g.optimization.trigger(...MODEL)
  expect(await versionUsed(45)).toBe(pinned)
  await g.manifest.unpin(...MODEL)
  const [newest] = (await g.manifest.getHistory(...MODEL)).manifests
  expect(newest.manifest_version).not.toBe(pinned)
  expect(await versionUsed(46)).toBe(newest.manifest_version)
})

test('after ready(), a new instance starts from the stored manifest', async () => {
  const setup = await setUp()
  await sendDocuments(setup, 5)
  const { manifest_version } = (await setup.g.manifest.get(...MODEL)).data
  await setup.g.close()
  const next = openGarner({ bufferPath: setup.bufferPath })
  await next.g.ready()
  await next.g.call(toClaude(), setup.vendor)
  await next.close()
  expect(next.events).toMatchObject([{ manifest_version }])
})

test('after close(), calls still work and management says why it does not', async () => {
  const { g, send, calls } = await setUp()
  await g.close()
  await send(toClaude())
  expect(calls).toMatchObject([{ status: 200 }])
  await expect(g.telemetry.getSummary(1)).rejects.toThrow('closed')
})

test('explain gives the plan, and neither records nor remembers', async () => {
  const { g, send, calls, events } = await setUp()
  const explained = g.explain(toClaude())
  expect(g.explain(toClaude())).toEqual(explained)
  await send(toClaude())
  await g.flush()
  expect(explained.markers).toHaveLength(markersIn(calls[0].request))
  for (const { reason } of explained.markers) expect(reason).toMatch(/\w/)
  expect(events).toHaveLength(1)
  expect(events[0].trace.spans.filter(([, , , , , seen]) => seen > 0)).toEqual([])
})
