import { afterAll, expect, test } from 'vitest'
import { RULES, watched } from '../../learning/alerts/support'
import { CLAUDE, clock } from '../../learning/findings/support'
import { HOUR } from '../../tools/simulator/support'
import { freshFile } from '../support'
import { launchChromium } from './browser'
import { dashboardOn, MARKUP, visit } from './support'

const browser = await launchChromium()
afterAll(() => browser?.close())

test.skipIf(!browser)('a banner stands above the figures while an alert does', async () => {
  const bufferPath = freshFile()
  const { g, run, clock: time } = watched(CLAUDE, undefined, { bufferPath })
  time.now = Date.now() - 2 * HOUR
  time.flushedAt = time.now
  const through = g.with({ tags: { feature: MARKUP } })
  await run(25, () => RULES, { through })
  await run(20, (call) => `${clock(call)}\n\n${RULES}`, { through })

  const { page } = await visit(await browser.newPage(), await dashboardOn(bufferPath))
  const banner = await page.textContent('main > [role=alert]:first-child')
  expect(banner).toMatch(/1 call site.*hit rate fell from \d+% to 0%.*CHANGING_PREFIX/s)
  expect(banner).toContain(MARKUP)

  await run(40, () => RULES, { through })
  await page.reload()
  await page.waitForSelector('#headline')
  expect(await page.locator('#alerts').count()).toBe(0)
})
