import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { startDashboard } from '../../../src/tools/cli/dashboard/server'
import { event, keptWarm, ping, START, times } from '../../service/fixtures'
import { ADMIN_KEY, client, freshFile, serve } from '../support'
import { launchChromium } from './browser'
import { CALLS, dashboardOn, inDollars, MARKUP, MODEL, makeCalls, readHeadline, visit } from './support'

const browser = await launchChromium()
// A new window costs Chromium far more than any of these tests does, so they share one.
const tab = await browser?.newPage()
afterAll(() => browser?.close())

describe.skipIf(!browser)('on the local file', () => {
  const busy = { url: '', spent: 0, uncached: 0 }
  beforeAll(async () => {
    const folder = mkdtempSync(join(tmpdir(), 'garner-dashboard-'))
    const bufferPath = join(folder, 'garner.db')
    const paid = await makeCalls({ bufferPath })
    const { url, close } = await startDashboard(bufferPath)
    Object.assign(busy, paid, { url })
    return () => close().then(() => rmSync(folder, { recursive: true }))
  })

  test("it shows the vendor's bill, the findings, the prompts and the manifests", async () => {
    const { page } = await visit(tab, busy.url)
    const dollars = expect.stringMatching(/^\$\d/)
    expect(await readHeadline(page)).toEqual([
      inDollars(busy.spent),
      inDollars(busy.uncached - busy.spent),
      dollars,
      expect.stringMatching(/^4\d%$/),
    ])
    expect(await page.textContent('#headline')).toMatch(new RegExp(`${CALLS} calls.*arithmetic.*simulated`))
    await page.waitForSelector('#cost canvas')
    expect(await page.textContent('#cost .legend')).toContain(`Spent ${inDollars(busy.spent)}`)
    expect(await page.textContent('#findings')).toMatch(
      /CHANGING_PREFIX.*system block 1.*\$[\d.]+ (so far|to \$[\d.,]+ a month)/,
    )
    const helpDesk = page.locator('#prompts .rows > li', { hasText: 'help desk' })
    expect(await helpDesk.locator('.span.cached .marker.garner').count()).toBeGreaterThan(0)

    expect(await page.textContent('main')).not.toMatch(/\bpings?\b|held/i)

    await page.getByRole('radio', { name: 'Model' }).check()
    expect(await page.textContent('#breakdown tbody')).toContain(`${MODEL} anthropic${inDollars(busy.spent)}${CALLS}`)
    await page.click('#manifests summary')
    expect(await page.textContent('#manifests tbody tr')).toContain('in force')
  })

  test('markup in a tag is shown as text', async () => {
    const { page } = await visit(tab, busy.url)
    for (const id of ['findings', 'breakdown', 'prompts']) expect(await page.textContent(`#${id}`)).toContain(MARKUP)
    await page.getByRole('radio', { name: 'Tag' }).check()
    expect(await page.textContent('#breakdown')).toContain(MARKUP)
    expect(await page.locator('img, bdi *').count()).toBe(0)
    expect(await page.title()).toBe('Garner dashboard')
  })

  test('it follows the colour scheme, and fits a narrow window', async () => {
    const { page } = await visit(tab, busy.url, { viewport: { width: 320, height: 600 }, colorScheme: 'dark' })
    await page.waitForSelector('canvas')
    await page.click('#prompts summary')
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(320)
    const red = async () =>
      Number((await page.evaluate('getComputedStyle(document.body).backgroundColor')).match(/\d+/))
    expect(await red()).toBeLessThan(50)
    await page.emulateMedia({ colorScheme: 'light' })
    expect(await red()).toBeGreaterThan(200)
  })

  test('with no file it says what to do, and shows calls once they are made', async () => {
    const bufferPath = `${freshFile()}&amp;'.db`
    const { page } = await visit(tab, await dashboardOn(bufferPath))
    const advice = await page.textContent('.panel')
    for (const words of ['No calls to show yet', 'garner.call(', bufferPath]) expect(advice).toContain(words)

    const { spent } = await makeCalls({ bufferPath }, 40)
    await page.getByRole('button', { name: 'Refresh' }).click()
    await page.getByText('a longer period').waitFor()
    await page.getByRole('radio', { name: '90 days' }).check()
    expect((await readHeadline(page))[0]).toBe(inDollars(spent))
  })

  test('once the command has stopped, it says so', async () => {
    const { url, close } = await startDashboard(freshFile())
    const { page } = await visit(tab, url)
    await page.waitForSelector('.panel').finally(close)
    await page.getByRole('button', { name: 'Refresh' }).click()
    expect(await page.getByRole('alert').textContent()).toContain('still running')
  })
})

describe.skipIf(!browser)('on a server', () => {
  async function enter(page, key) {
    await page.getByLabel('API key').fill(key)
    await page.keyboard.press('Enter')
  }

  test('only a key that may read reports opens it', async () => {
    const server = await serve({ now: Date.now })
    const { spent } = await makeCalls({ baseUrl: server.url, apiKey: ADMIN_KEY, bufferPath: freshFile() })
    const [worker, reader] = [await server.newKey('ingest'), await server.newKey('telemetry:read')]
    const { page, requested } = await visit(tab, server.url)

    await enter(page, 'a wrong kéy')
    expect(await page.getByRole('alert').textContent()).toMatch(/key/i)
    await enter(page, worker.key)
    await page.getByRole('alert').filter({ hasText: 'telemetry:read' }).waitFor()
    expect(await page.textContent('main')).not.toContain('$')

    await enter(page, ` ${reader.key} `)
    expect((await readHeadline(page))[0]).toBe(inDollars(spent))
    expect(await page.textContent('#breakdown')).toContain(MARKUP)
    expect(await page.textContent('#manifests')).toContain('manifest:read')
    await page.reload()
    expect((await readHeadline(page))[0]).toBe(inDollars(spent))
    expect(requested.join()).not.toContain(reader.key)

    await page.getByRole('button', { name: 'Forget key' }).click()
    await page.getByLabel('API key').waitFor()
    expect(await page.evaluate('sessionStorage.length + localStorage.length')).toBe(0)
  })

  test("pings' cost and saving stand apart, with a net loss as a loss, and so does the time held", async () => {
    const server = await serve()
    const chat = { site: 'chat', tags: { feature: 'chat' } }
    const events = [ping(), keptWarm({ kept_warm_tokens: 200_000, held_ms: 1500 }), ...times(3, () => ping(chat))]
    await server.admin('POST /v1/ingest', { events })
    const { page } = await visit(tab, server.url)
    await enter(page, ADMIN_KEY)
    expect((await readHeadline(page)).slice(0, 2)).toEqual(['$1.50', '$1.50'])
    expect(await page.textContent('#headline')).toMatch(/1 call since.*4 pings cost \$1\.20.*a net loss of \$0\.51/)
    const cells = await page.locator('#pings td').allTextContents()
    expect(cells.join()).toBe('4,$1.20,$0.69,$0.51 lost,3,$0.90,$0.00,$0.90 lost,1,$0.30,$0.69,$0.39')
    expect(await page.locator('#holds td').allTextContents()).toEqual(['1', '1.5 s', '1.5 s'])
  })

  test('observed calls show their bill beside a simulated one, and a loss as a loss', async () => {
    const server = await serve()
    const usage = { input_tokens: 1_000_000, output_tokens: 0 }
    const observed = (site, kind) =>
      event({ site, usage, observed: { usage: { ...usage, input_tokens: 0, [kind]: 1_000_000 } } })
    const events = [...times(2, () => observed('a', 'cache_read_tokens')), observed('b', 'cache_write_tokens'), event()]
    await server.admin('POST /v1/ingest', { events })
    const { page } = await visit(tab, server.url)
    await enter(page, ADMIN_KEY)
    await readHeadline(page)
    const cells = await page.locator('#observed td').allTextContents()
    expect(cells.join()).toBe('3,$9.00,$4.35,$4.65,2,$6.00,$0.60,$5.40,1,$3.00,$3.75,$0.75 lost')
    expect(await page.textContent('#observed')).toMatch(/With Garner \(simulated\).*only observed 3 calls of 4/)
  })

  test('it says which calls are missing, only in totals, or pooled', async () => {
    const server = await serve()
    const span = { from: new Date(START).toISOString(), to: new Date(START).toISOString() }
    const sum = event({ site: '(other)', tags: { team: 'a', user: '(other)' } })
    const dropped = [
      { count: 5, sum, ...span },
      { count: 2, ...span },
    ]
    await server.admin('POST /v1/ingest', { events: [{ event_id: 'loss', dropped }] })
    const { page } = await visit(tab, server.url)
    await enter(page, ADMIN_KEY)
    expect(await page.textContent('#headline')).toMatch(/5 calls since.*every figure: 2 calls.*totals only: 5 calls/)
    expect(await page.textContent('#breakdown')).toContain('user=(other) holds 5 calls')
  })

  test('a period is that many UTC days, counting today', async () => {
    const server = await serve()
    const events = [0, 1, 6, 7, 29, 30].map((days) => event({ timestamp: START - days * 86_400_000 }))
    await server.admin('POST /v1/ingest', { events })
    const { page } = await visit(tab, server.url)
    await enter(page, ADMIN_KEY)
    for (const [name, shown] of [
      ['30 days', '5 calls since Nov 2'],
      ['7 days', '3 calls since Nov 25'],
      ['Today', '1 call since Dec 1'],
    ]) {
      await page.getByRole('radio', { name }).check()
      await page.waitForSelector('main:not([aria-busy])')
      expect(await page.textContent('#headline')).toContain(shown)
    }
  })

  test('under a base path, it shows a loss as a loss and an unknown price as unknown', async () => {
    const server = await serve({ now: Date.now, basePath: '/garner' })
    const root = `${new URL(server.url).origin}/garner`
    const { page } = await visit(tab, root)
    await enter(page, ADMIN_KEY)
    await page.getByText('{ baseUrl, apiKey }').waitFor()

    // Tokens that are written at $3.75 a million and never read, where plain input costs $3.
    const usage = { input_tokens: 0, output_tokens: 0, cache_read_tokens: 0, cache_write_long_tokens: 0 }
    const written = { timestamp: Date.now(), usage: { ...usage, cache_write_tokens: 2e5 } }
    const events = [event(written), event({ ...written, model: 'our-own-model', partial: true })]
    await client(root)('POST /v1/ingest', { events })
    await page.getByRole('button', { name: 'Refresh' }).click()
    await page.getByText('1 call whose stream was cut short').waitFor()
    expect(await page.textContent('#headline')).toMatch(/Lost vs no caching\$0\.15.*leave out 1 call/)
    expect(await page.locator('#breakdown tr', { hasText: 'our-own-model' }).textContent()).not.toContain('$')
  })
})
