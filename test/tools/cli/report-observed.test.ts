import { expect, test } from 'vitest'
import { ADMIN_KEY } from '../../server/support'
import { application, ask, billed, codesOf, isolate, PLACES, worker } from './support'

isolate()

test.for(PLACES)('a report on a %s keeps observed calls apart from optimized ones', async (place) => {
  const app = await application(place, { mode: 'observe' })
  for (let at = 0; at < 6; at++) await app.send(ask(`Question ${at}`), { tags: { feature: 'help' } })
  await app.learn()
  const remote = app.server && { baseUrl: app.server.url, apiKey: ADMIN_KEY }
  const { g } = worker({ bufferPath: app.bufferPath, ...remote })
  await g.call(ask('Next'), () => ({ usage: { input_tokens: 1_000_000, output_tokens: 0 } }))
  await g.flush()

  const { observed, cost_usd, option_savings } = await g.telemetry.getSummary()
  expect(observed).toMatchObject({ calls: 6, cost_usd: expect.closeTo(billed(app.bills), 9) })
  expect(cost_usd).toBeCloseTo(observed.cost_usd + 3, 9)
  expect(observed.simulated_cost_usd).toBeLessThan(observed.cost_usd / 2)
  const json = await app.run('report', '--json')
  expect(json.json.data).toMatchObject({ current: { calls: 7, observed }, option_savings })
  expect(codesOf(json)).toContain('OBSERVE_MODE')

  const { stdout, stderr } = await app.run('report')
  for (const line of [
    /^Calls in observe mode +6 /m,
    /with Garner \(simulated\) +\$0\.0\d /,
    /Garner would have \(simulated\) +saved \$0\.0\d \(\d\d%\)/,
    /feature=help +6 +\$0\.0\d +\$0\.0\d +saved/,
    /No option would add/,
    /only observed 6 calls of 7/,
  ])
    expect(stdout + stderr).toMatch(line)
  const [header, ...rows] = (await app.run('report', '--csv', '--by', 'model')).stdout.trim().split('\n')
  const cell = (name) => Number(rows[0].split(',')[header.split(',').indexOf(name)])
  expect(cell('simulated_cost_with_garner_usd')).toBeCloseTo(observed.simulated_cost_usd, 9)
})
