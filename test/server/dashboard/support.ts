import { Garner } from 'garner-llm'
import { expect, onTestFinished } from 'vitest'
import { handbook } from '../../../examples/support/handbook'
import { startDashboard } from '../../../src/tools/cli/dashboard/server'
import { respond, VendorSimulator } from '../../support/vendor/simulator'

export const MODEL = 'claude-sonnet-4-6'
export const MARKUP = '<img src=x onerror="document.title=1"></script><b>bold'
export const CALLS = 40

/** Makes calls at two sites, one with a clock in its prompt, and gives the simulator's bill for them. */
export async function makeCalls(options, daysAgo = 0) {
  let now = Date.now() - daysAgo * 86_400_000 - 3_600_000
  const garner = new Garner({ ...options, now: () => now })
  const vendor = new VendorSimulator()
  const paid = { spent: 0, uncached: 0 }
  const send = (params) => {
    const bill = vendor.bill('anthropic', params, now, { text: 'Yes.' })
    paid.spent += bill.cost.input + bill.cost.output
    paid.uncached += bill.cost.inputUncached + bill.cost.output
    return respond('anthropic', params, bill, { text: 'Yes.' })
  }
  for (let index = 0; index < CALLS; index++, now += 20_000) {
    const [feature, system] = index % 2 ? ['help desk', handbook] : [MARKUP, `It is ${now}.\n\n${handbook}`]
    const messages = [{ role: 'user', content: `Question ${index}?` }]
    await garner.call({ model: MODEL, max_tokens: 100, system, messages }, send, { tags: { feature } })
  }
  await garner.flush()
  await garner.optimization.trigger('anthropic', MODEL)
  await garner.close()
  return paid
}

/** The URL of a dashboard that lasts as long as the running test. */
export async function dashboardOn(file) {
  const { url, close } = await startDashboard(file)
  onTestFinished(close)
  return url
}

/**
 * Loads a URL in the tab, and leaves the tab blank for the next test. The test fails if the page throws, breaks its own
 * policy or asks another origin for anything.
 */
export async function visit(page, url, { viewport = { width: 1280, height: 720 }, colorScheme = 'light' } = {}) {
  const [faults, requested] = [[], []]
  const listeners = Object.entries({
    pageerror: (error) => faults.push(error.message),
    console: (message) => /Content.Security.Policy/i.test(message.text()) && faults.push(message.text()),
    request: (request) => requested.push(request.url()),
  })
  for (const [event, listener] of listeners) page.on(event, listener)
  onTestFinished(async () => {
    await page.evaluate('sessionStorage.clear()')
    await page.goto('about:blank')
    for (const [event, listener] of listeners) page.off(event, listener)
    expect(faults).toEqual([])
    expect(new Set(requested.map((each) => new URL(each).origin))).toEqual(new Set([new URL(url).origin]))
  })
  await page.setViewportSize(viewport)
  await page.emulateMedia({ colorScheme })
  await page.goto(url)
  return { page, requested }
}

export const readHeadline = async (page) => {
  await page.waitForSelector('#headline')
  return page.locator('#headline .value').allTextContents()
}

export const inDollars = (amount) => `$${amount.toFixed(2)}`
