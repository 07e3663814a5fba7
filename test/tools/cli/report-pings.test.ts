import { expect, test } from 'vitest'
import { ADMIN_KEY, garner, serve } from '../../server/support'
import { event, KEPT_WARM_USD, keptWarm, ping, START, times } from '../../service/fixtures'
import { codesOf, DAY, isolate } from './support'

isolate()

async function reportOn(events) {
  const { url, admin } = await serve()
  expect((await admin('POST /v1/ingest', { events })).body.accepted).toBe(events.length)
  // A report warns while the optimizer is behind, so the run that these events started has to be over.
  const { provider, model } = events[0]
  await expect
    .poll(async () => (await admin('POST /v1/optimize', { provider, model })).body, { timeout: 30_000 })
    .toMatchObject({ status: 'completed', pending_events: 0 })
  return (...args) => garner('report', '--url', url, '--key', ADMIN_KEY, ...args)
}

const from = (feature) => ({ site: feature, tags: { feature } })

test('pings and holds are shown apart, and a net loss as a loss', async () => {
  const report = await reportOn([
    ping(from('agent')),
    keptWarm(from('agent')),
    ...times(7, () => ping(from('chat'))),
    ping({ ...from('chat'), usage: null, failed: true }),
    event({ ...from('batch'), held_ms: 1000 }),
    event({ ...from('batch'), held_ms: 4000 }),
    event(from('plain')),
  ])
  const { stdout } = await report()
  for (const line of [
    /^Calls +4 /m,
    /^Pings +9 \(1 failed\) /m,
    /their cost, which is part of spend +\$2\.40 /,
    /their saving \(estimated\) +\$1\.7[23] /,
    /net \(estimated\) +lost \$0\.6[78] /,
    /time held, in all +5\.0 s /,
    /on average +2\.5 s /,
    /agent.* 1 +\$0\.30 +\$1\.7[23] +saved \$1\.4[23] /,
    /chat.* 8 +\$2\.10 +\$0\.00 +lost \$2\.10 /,
  ])
    expect(stdout).toMatch(line)
  expect(stdout.match(/plain/g)).toHaveLength(1)

  expect((await report('--json')).json.data.current).toMatchObject({
    pings: { sent: 9, cost_usd: expect.closeTo(2.4, 9), estimated_savings_usd: expect.closeTo(KEPT_WARM_USD, 9) },
    holds: { calls: 2, total_ms: 5000 },
  })
  const csv = (await report('--csv', '--by', 'tag:feature')).stdout.trim().split('\n')
  expect(csv.map((line) => line.split(',')).map((cells) => [cells[0], ...cells.slice(-8)].join())).toEqual([
    'tag:feature,pings,failed_pings,pings_without_cost,ping_cost_usd,estimated_kept_warm_tokens,estimated_ping_savings_usd,held_calls,held_ms',
    'chat,8,1,0,2.1,0,0,0,0',
    'agent,1,0,0,0.3,500000,1.725,0,0',
    'batch,0,0,0,0,0,0,2,5000',
    'plain,0,0,0,0,0,0,0,0',
  ])
})

test('a day with pings and no calls still has a bill, which names the pings that it leaves out', async () => {
  const report = await reportOn([event({ timestamp: START - DAY }), ping(), ping({ usage: null })])
  expect((await report('--days', '1')).stdout).toMatch(/against that +lost \$0\.30 /)
  expect(codesOf(await report('--days', '1', '--json'))).toEqual(['UNKNOWN_PING_COST'])
})

test('with no pings or holds, which is also how an older server answers, no format mentions them', async () => {
  const report = await reportOn([event()])
  for (const format of [[], ['--by', 'site'], ['--json'], ['--csv']]) {
    const { code, stdout } = await report(...format)
    expect({ code, stdout }).toEqual({ code: 0, stdout: expect.not.stringMatching(/\bpings?|held|holds/i) })
  }
})
