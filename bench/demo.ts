import { mkdirSync, rmSync } from 'node:fs'
import { join, relative } from 'node:path'
import { fileURLToPath } from 'node:url'
import Anthropic from '@anthropic-ai/sdk'
import { Garner } from 'garner-llm'
import OpenAI from 'openai'
import { applyFixedRule } from '../src/tools/simulator'
import { startVendorSimulator } from '../test/support/vendor'
import { SimulatedClock } from './clock'
import { callsOf, scenario } from './scenarios'
import { MINUTE } from './scenarios/parts'
import { toAnthropic, toOpenAiChat } from './scenarios/render'
import { Thoughts } from './scenarios/thoughts'
import type { Call, Scenario } from './scenarios/types'
import { columns } from './table'

const FOLDER = fileURLToPath(new URL('../.garner-demo', import.meta.url))
const DAY = 24 * 60 * MINUTE
const DAILY_SHARES = [0.15, 0.2, 0.25, 0.15, 0.25]

const feature = (name: string, label: string, calls: number) => ({
  name,
  scenario: { ...scenario(label), calls },
  paid: { uncached: 0, usual: 0, garner: 0, singleTurn: 0 },
})

const features = [
  feature('coding agent', 'coding-agent claude-opus-5-5', 120),
  feature('support chat', 'clock gpt-6.2-sol', 80),
  feature('tutor', 'trimmed-history claude-sonnet-5-5', 80),
  feature('document search', 'rag gpt-6.2-sol', 80),
  feature('invoice extraction', 'template claude-sonnet-5-5', 80),
  feature('one-off summaries', 'one-off claude-sonnet-5-5', 40),
  feature('ten-minute job', 'ten-minute-job claude-sonnet-5-5', 40),
]

/** Cuts traffic into one stretch a day. The last ends at `endMs`, so that reports on today show it. */
function spreadOverDays(calls: Call[], endMs: number) {
  let start = 0
  return DAILY_SHARES.flatMap((share, day) => {
    const stretch = calls.slice(start, start + share * calls.length)
    start += stretch.length
    const offsetMs = endMs - (DAILY_SHARES.length - 1 - day) * DAY - (stretch.at(-1)?.atMs ?? 0)
    return stretch.map((call) => ({ call, atMs: offsetMs + call.atMs }))
  })
}

const endMs = Date.now()
const timeline = features
  .flatMap((feature) => spreadOverDays(callsOf(feature.scenario, 1), endMs).map((timed) => ({ feature, ...timed })))
  .sort((a, b) => a.atMs - b.atMs)

rmSync(FOLDER, { recursive: true, force: true })
mkdirSync(FOLDER)
const bufferPath = join(FOLDER, 'garner.db')
const clock: SimulatedClock = new SimulatedClock(timeline[0]?.atMs ?? endMs, async () => {
  await Promise.all([garner.flush(), toldGarner.flush()])
})
const garner = new Garner({ bufferPath, now: clock.now })
const SITE = 'feature=invoice extraction'
const toldGarner = new Garner({ bufferPath: ':memory:', now: clock.now, sites: { [SITE]: { singleTurn: true } } })

/** Passes a request on to the vendor's client, after whatever it does to it. */
type Caching = <P extends object>(params: P, send: (params: P) => Promise<object>) => Promise<object>

/** A vendor account with a cache of its own, reached through the vendors' real clients. */
async function openAccount() {
  const vendor = await startVendorSimulator({ now: clock.now })
  const anthropic = new Anthropic({ baseURL: vendor.url, apiKey: 'simulated' })
  const openai = new OpenAI({ baseURL: vendor.url, apiKey: 'simulated' })
  const thoughtsBy = new Map(features.map(({ scenario }): [Scenario, Thoughts] => [scenario, new Thoughts(scenario)]))
  async function priceCall(call: Call, scenario: Scenario, caching: Caching) {
    const { format, model } = scenario.target
    const thoughts = thoughtsBy.get(scenario)
    const response = await (format === 'anthropic'
      ? caching(toAnthropic(call, model, thoughts), (p) => anthropic.messages.create(p))
      : caching(toOpenAiChat(call, model), (p) => openai.chat.completions.create(p)))
    thoughts?.keep(call, response)
    const cost = vendor.calls.pop()?.bill?.cost
    if (!cost) throw new Error(`The simulator gave no bill for a call to ${model}.`)
    return cost
  }
  return { priceCall, close: vendor.close }
}

console.log(`Sending ${timeline.length} calls through the Anthropic and OpenAI SDKs to a simulator on this machine,`)
console.log('with the usual caching rule, with Garner, and with Garner and singleTurn...\n')

const [usualAccount, garnerAccount, toldAccount] = await Promise.all([
  openAccount(),
  openAccount(),
  openAccount(),
  garner.ready(),
  toldGarner.ready(),
])
for (const { feature, call, atMs } of timeline) {
  const { scenario } = feature
  const options = { tags: { feature: feature.name } }
  await clock.advanceTo(atMs)
  const through =
    (g: Garner): Caching =>
    async (params, send) =>
      (await g.call(params, send, options)).response
  const [usual, learned, told] = await Promise.all([
    usualAccount.priceCall(call, scenario, (params, send) =>
      send(applyFixedRule('usual', scenario.target.format, params)),
    ),
    garnerAccount.priceCall(call, scenario, through(garner)),
    toldAccount.priceCall(call, scenario, through(toldGarner)),
  ])
  feature.paid.uncached += usual.inputUncached
  feature.paid.usual += usual.input
  feature.paid.garner += learned.input
  feature.paid.singleTurn += told.input
}
// Findings come from the optimizer's latest run.
for (const { provider, model } of (await garner.manifest.listAll()).manifests) {
  await garner.optimization.trigger(provider, model)
}
await Promise.all([garner, toldGarner, usualAccount, garnerAccount, toldAccount].map((each) => each.close()))

const row = columns(-18, -17, 5, 10, 10, 7, 8, 10, 8)
const dollars = (amount: number) => `$${amount.toFixed(2)}`
const change = (from: number, to: number) => `${to < from ? '-' : '+'}${Math.abs((to / from - 1) * 100).toFixed(0)}%`
type Column = keyof ReturnType<typeof feature>['paid']
const total = (key: Column) => features.reduce((sum, { paid }) => sum + paid[key], 0)
const cells = (paid: (key: Column) => number) => [
  dollars(paid('uncached')),
  dollars(paid('usual')),
  ...(['garner', 'singleTurn'] as const).flatMap((key) => [dollars(paid(key)), change(paid('usual'), paid(key))]),
]

console.log(
  row('input bill', 'model', 'calls', 'no caching', 'usual rule', 'Garner', 'vs usual', 'singleTurn', 'vs usual'),
)
for (const { name, scenario, paid } of features) {
  console.log(row(name, scenario.target.model, scenario.calls, ...cells((key) => paid[key])))
}
console.log(row('total', '', timeline.length, ...cells(total)))
console.log(`
The usual rule marks the tools, the system prompt and the last message. "No caching" is the same
tokens at list price. Garner started out knowing nothing, and its bill includes the learning.
The Garner column has default options. The singleTurn column adds one line, which promises that
no answer of that site is ever sent back: sites: { '${SITE}': { singleTurn: true } }
Billing is simulated and the traffic is made up. Output tokens cost the same either way.

To see these calls in the dashboard, with what is still wasted, run:

  npm run garner -- dashboard --db ${relative(process.cwd(), bufferPath)}`)
