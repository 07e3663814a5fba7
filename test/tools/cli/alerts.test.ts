import { describe, expect, onTestFinished, test } from 'vitest'
import { startProxy } from '../../../src/tools/proxy'
import { RULES } from '../../learning/alerts/support'
import { clock } from '../../learning/findings/support'
import { startMock } from '../../sdk/sync/remote/support'
import { ADMIN_KEY, client, garner } from '../../server/support'
import { application, ask, CONTROL, DAY, isolate, PLACES, pass } from './support'

isolate()

const tags = { feature: 'desk\u001b[2J' }

async function sendMany({ g, send }, count, write) {
  for (let call = 0; call < count; call++) await send(ask(`Question ${call}`, { system: write(call) }), { tags })
  await g.flush()
}
const healthy = (app) => sendMany(app, 25, () => RULES)
const collapse = (app) => sendMany(app, 20, (call) => `${clock(call)}\n\n${RULES}`)

describe.each(PLACES)('on a %s', (place) => {
  test('report --check and doctor fail while an alert stands', async () => {
    const app = await application(place)
    const readCheck = async () =>
      (await app.run('doctor', '--json')).json.data.checks.find(({ name }) => name === 'alerts')
    await healthy(app)
    expect((await app.run('report', '--check')).code).toBe(0)
    expect(await readCheck()).toMatchObject({ status: 'ok' })

    await collapse(app)
    const { code, stdout } = await app.run('report', '--check')
    expect(code).toBe(1)
    expect(stdout).toMatch(/ALERTS\n.*CHANGING_PREFIX.*hit rate fell from 100% to 0%.*feature=desk/s)
    expect(stdout).not.toMatch(CONTROL)
    expect(await app.run('report', '--check', '--csv')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('fell'),
    })
    expect((await app.data('report')).alerts).toMatchObject([{ code: 'CHANGING_PREFIX', tags }])
    expect(await readCheck()).toMatchObject({ status: 'fault', detail: expect.stringContaining('CHANGING_PREFIX') })
    expect((await app.run('doctor')).code).toBe(1)

    pass(DAY)
    expect((await app.run('report', '--check')).code).toBe(0)
  })

  test("the proxy's gauge counts it", async () => {
    const app = await application(place)
    const proxy = await startProxy({ garner: app.g })
    onTestFinished(() => proxy.close(0))
    const scrape = async () => (await fetch(`${proxy.url}/metrics`)).text()
    await healthy(app)
    expect(await scrape()).toContain('\ngarner_proxy_alerts_standing 0\n')
    await collapse(app)
    expect(await scrape()).toContain('\ngarner_proxy_alerts_standing 1\n')
    await app.g.close()
    expect(await scrape()).not.toMatch(/^garner_proxy_alerts_standing/m)
  })
})

test('a server without alerts still gives a report, but passes no check', async () => {
  const { server } = await application('server')
  const older = await startMock(async ({ url }, response) => {
    const { status, body } = await client(server.url)(`GET ${url.replace('/alerts', '/nothing')}`)
    response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body))
  })
  const where = ['--url', older.url, '--key', ADMIN_KEY]
  expect((await garner('report', '--json', ...where)).json).toMatchObject({ ok: true, data: { alerts: null } })
  expect(await garner('report', '--check', ...where)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Upgrade'),
  })
  expect((await garner('doctor', ...where)).stdout).toMatch(/skipped +alerts/)
})
