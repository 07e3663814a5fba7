// Makes docs/dashboard.png from the demo's data: npm run demo && npx tsx scripts/dashboard-screenshot.ts
import { existsSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { startDashboard } from '../src/tools/cli/dashboard/server'
import { launchChromium } from '../test/server/dashboard/browser'

const WIDTH = 1100

const inProject = (path: string) => fileURLToPath(new URL(`../${path}`, import.meta.url))

const data = inProject('.garner-demo/garner.db')
if (!existsSync(data)) throw new Error('Run `npm run demo` first.')
const browser = await launchChromium()
if (!browser) throw new Error('The screenshot needs Chromium.')
const dashboard = await startDashboard(data)
try {
  const page = await browser.newPage({ viewport: { width: WIDTH, height: 800 } })
  await page.goto(dashboard.url)
  await page.waitForSelector('canvas')
  const next = await page.locator('#breakdown').boundingBox()
  if (!next) throw new Error('The page has no breakdown, where the picture ends.')
  const clip = { x: 0, y: 0, width: WIDTH, height: Math.floor(next.y) }
  await page.screenshot({ path: inProject('docs/dashboard.png'), fullPage: true, clip })
} finally {
  await Promise.all([browser.close(), dashboard.close()])
}
