import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Garner, type TelemetrySummary } from 'garner-llm'
import { applyFixedRule, FIXED_RULES, type FixedRule, VendorRejection } from '../../src/tools/simulator'
import { type Bill, respond, VendorSimulator } from '../../test/support/vendor/simulator'
import { SimulatedClock } from '../clock'
import { callsOf } from '../scenarios'
import { times } from '../scenarios/parts'
import { Random } from '../scenarios/random'
import { render } from '../scenarios/render'
import { Thoughts } from '../scenarios/thoughts'
import type { Call, Scenario, Target } from '../scenarios/types'
import { type Stall, StallMeter } from './stalls'

const START_MS = Date.UTC(2026, 11, 7, 8)
const ALL_DAYS = 400
const LONG_RULES: FixedRule[] = ['head-long', 'all-long']

export interface Setup {
  seed?: number
  /** Garner instances that share one file. Each call goes to one at random. */
  workers?: number
  /** A worker is replaced by a new instance after this many of its calls. */
  restartEvery?: number
  /** OpenAI models are called through Chat Completions, in place of the Responses API. */
  chat?: boolean
}

/** Input costs, as shares of the cost with no caching. */
export interface Comparison {
  usual: number
  best: number
  bestRule: FixedRule
  garner: number
  /** Requests of Garner's that the vendor refused, even where the safety net then saved the call. */
  refused: number
  /** Calls of Garner's that ended in an error. */
  failed: number
  /** Thoughts that came back, and those of them that the vendor dropped. */
  thoughts: { returned: number; dropped: number }
  stall: Stall
}

function priced({ cost }: Bill) {
  if (!cost) throw new Error('A scenario needs a model with prices.')
  return cost
}

function onResponses(scenario: Scenario): Scenario {
  const { format, model } = scenario.target
  return format === 'openai-chat' ? { ...scenario, target: { format: 'openai-responses', model } } : scenario
}

/** OpenAI documents its long TTL for the Responses API only. */
const isDocumented = (rule: FixedRule, { format }: Target) => format !== 'openai-chat' || !LONG_RULES.includes(rule)

function billFixedRule(rule: FixedRule, scenario: Scenario, calls: Call[]) {
  const { target, vendor } = scenario
  const thoughts = new Thoughts(scenario)
  const simulator = new VendorSimulator(vendor)
  const total = { input: 0, uncached: 0 }
  for (const call of calls) {
    const params = applyFixedRule(rule, target.format, render(call, target, thoughts))
    const bill = simulator.bill(target.format, params, START_MS + call.atMs)
    if (bill.droppedThoughts) throw new Error(`${scenario.name} loses thoughts without Garner. Give it editsPrefix.`)
    thoughts.keep(call, respond(target.format, params, bill))
    const cost = priced(bill)
    total.input += cost.input
    total.uncached += cost.inputUncached
  }
  return total
}

async function billGarner(scenario: Scenario, calls: Call[], setup: Setup, mode: 'optimize' | 'observe') {
  const { seed = 1, workers: workerCount = 1, restartEvery = Number.POSITIVE_INFINITY } = setup
  const { target, vendor, reorderSystem, callerMarkers, singleTurn } = scenario
  const thoughts = new Thoughts(scenario)
  const folder = await mkdtemp(join(tmpdir(), 'garner-bench-'))
  const simulator = new VendorSimulator(vendor)
  const router = new Random(`router ${seed}`)
  const stalls = new StallMeter()
  const clock = new SimulatedClock(START_MS, async () => {
    for (const { garner } of workers) await stalls.during(() => garner.flush())
  })
  const open = () => new Garner({ mode, now: clock.now, bufferPath: join(folder, 'garner.db') })
  const workers = times(workerCount, () => ({ garner: open(), served: 0 }))

  let input = 0
  let observed: TelemetrySummary['observed']
  let refused = 0
  let failed = 0
  let returned = 0
  let dropped = 0
  async function send(params: object) {
    try {
      const bill = simulator.bill(target.format, params, clock.now())
      input += priced(bill).input
      dropped += bill.droppedThoughts?.length ?? 0
      return respond(target.format, params, bill)
    } catch (error) {
      refused++
      throw error
    }
  }

  try {
    for (const { garner } of workers) await garner.ready()
    for (const call of calls) {
      await clock.advanceTo(START_MS + call.atMs)
      const worker = router.pick(workers)
      const bare = render(call, target, thoughts)
      const params = callerMarkers ? applyFixedRule('usual', target.format, bare) : bare
      returned += call.turns.slice(0, -1).filter((turn) => thoughts.findAfter(turn)).length
      try {
        const { response } = await worker.garner.call(params, send, { reorderSystem, callerMarkers, singleTurn })
        thoughts.keep(call, response)
      } catch (error) {
        if (!(error instanceof VendorRejection)) throw error
        failed++
      }
      if (++worker.served % restartEvery === 0) {
        await worker.garner.close()
        worker.garner = open()
        await worker.garner.ready()
      }
    }
    if (mode === 'observe') {
      for (const { garner } of workers) await garner.flush()
      observed = (await workers[0]?.garner.telemetry.getSummary(ALL_DAYS))?.observed
    }
  } finally {
    for (const { garner } of workers) await garner.close()
    await rm(folder, { recursive: true, force: true })
  }
  return { input, observed, refused, failed, thoughts: { returned, dropped }, stall: stalls.longest }
}

/** Bills the same calls under each fixed rule, and through a Garner that starts out knowing nothing. */
export async function compare(given: Scenario, setup: Setup = {}): Promise<Comparison> {
  const scenario = setup.chat ? given : onResponses(given)
  const calls = callsOf(scenario, setup.seed ?? 1)
  const { input, refused, failed, thoughts, stall } = await billGarner(scenario, calls, setup, 'optimize')
  const usual = billFixedRule('usual', scenario, calls)
  const best = FIXED_RULES.filter((rule) => rule !== 'usual' && isDocumented(rule, scenario.target))
    .map((rule) => ({ rule: rule as FixedRule, ...billFixedRule(rule, scenario, calls) }))
    .reduce((best, next) => (next.input < best.input ? next : best), { rule: 'usual', ...usual })
  return {
    usual: usual.input / usual.uncached,
    best: best.input / usual.uncached,
    bestRule: best.rule,
    garner: input / usual.uncached,
    refused,
    failed,
    thoughts,
    stall,
  }
}

/** Savings against the unedited requests' bill, in US dollars. */
export interface Prediction {
  /** The input cost of the unedited requests. */
  billed: number
  predicted: number
  saved: number
}

/** Runs the same calls through a Garner that observes and through one that optimizes. Both start out knowing nothing. */
export async function predict(given: Scenario, setup: Setup = {}): Promise<Prediction> {
  const scenario = setup.chat ? given : onResponses(given)
  const calls = callsOf(scenario, setup.seed ?? 1)
  const { input: billed, observed } = await billGarner(scenario, calls, setup, 'observe')
  const predicted = observed?.simulated_savings_usd
  if (typeof predicted !== 'number' || observed?.calls !== calls.length)
    throw new Error(`The summary of ${scenario.name} does not cover every call.`)
  return { billed, predicted, saved: billed - (await billGarner(scenario, calls, setup, 'optimize')).input }
}
