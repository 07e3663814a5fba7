/** Runs an application with and without a fault. The truth is the difference of the two simulated bills. */

import { type Finding, Garner } from 'garner-llm'
import { sum } from '../../src/core/util/numbers'
import { FIRST_TOKEN_MS } from '../../src/tools/simulator'
import { respond, VendorSimulator } from '../../test/support/vendor/simulator'
import { MINUTE } from '../scenarios/parts'
import { type App, FAULTS, type Fault, listCalls, type Sources, writeApp } from './apps'

const START_MS = Date.UTC(2026, 11, 7, 8)
const FLUSH_EVERY_MS = 5 * MINUTE
const NO_TIMEOUT_MS = 2e9
/** A fault that adds less than this share to the bill was worked around, or does no harm on that model. */
const LEAST_LOSS = 0.02

export const TARGETS = { share: 0.95, priceError: 0.2, rightLines: 0.9 }

interface Run {
  /** The input bill, in US dollars. */
  billed: number
  warnings: Finding[]
  alerts: number
}

export interface Result {
  /** What the faults added to the bill, in US dollars. */
  injected: number
  /** Whether that is enough to be worth a finding. */
  isLoss: boolean
  /** Of the dollars that the warnings name, the share under an injected cause. It is 0 if they name none. */
  share: number
  /** The dollars under an injected cause, up to the injected ones. A price that is too high earns nothing more. */
  found: number
  /** The worst price, as a share of the true one less 1. */
  priceError: number
  /** Undefined unless a line of source changed. */
  line: 'right' | 'null' | 'wrong' | undefined
  warnings: Finding[]
}

async function runApp(app: App, sources: Sources, faults: Fault[], count: number): Promise<Run> {
  const { format, model } = app.target
  const vendor = new VendorSimulator(faults.includes('vendor') ? { gateway: 'never-reads' } : {})
  const calls = listCalls(app, sources, faults, count)
  const run = { billed: 0, alerts: 0 }
  let nowMs = START_MS
  let flushedAtMs = nowMs
  const garner = new Garner({
    bufferPath: ':memory:',
    now: () => nowMs,
    logger: { warn() {} },
    defaults: { tags: { feature: app.name }, ...(app.marksItself && { rewrite: 'never' }) },
    showChanges: true,
    onAlert: () => void run.alerts++,
  })
  try {
    await garner.ready()
    // Calls that start together are all sent before any is answered.
    for (const atMs of new Set(calls.map((call) => call.atMs))) {
      nowMs = START_MS + atMs
      if (nowMs - flushedAtMs >= FLUSH_EVERY_MS) {
        flushedAtMs = nowMs
        await garner.flush(NO_TIMEOUT_MS)
      }
      const answered = new Promise<void>((resolve) => setImmediate(resolve)).then(() => {
        nowMs += FIRST_TOKEN_MS
      })
      async function send(params: object) {
        const bill = vendor.bill(format, params, START_MS + atMs)
        run.billed += bill.cost?.input ?? Number.NaN
        await answered
        return respond(format, params, bill)
      }
      await Promise.all(calls.filter((call) => call.atMs === atMs).map(({ params }) => garner.call(params, send)))
    }
    await garner.flush(NO_TIMEOUT_MS)
    await garner.optimization.trigger(format === 'anthropic' ? 'anthropic' : 'openai', model)
    const { findings } = await garner.telemetry.getFindings()
    return { ...run, warnings: findings.filter(({ severity }) => severity === 'warning') }
  } finally {
    await garner.close()
  }
}

const isOf = (faults: Fault[], { code }: Finding) => faults.some((fault) => FAULTS[fault].some((own) => own === code))
const addPrices = (findings: Finding[]) => sum(findings, ({ observed_usd }) => observed_usd ?? 0)

function judgeLine(sources: Sources, faults: Fault[], warnings: Finding[]): Result['line'] {
  const written = [
    faults.includes('prefix') && sources.system.source,
    faults.includes('changed-tool') && sources.tool?.source,
  ].filter((source) => !!source)
  const named = warnings.flatMap((finding) => finding.source ?? [])
  if (named.some(({ file, line }) => !written.some((own) => own.file === file && own.line === line))) return 'wrong'
  if (written.length === 0) return undefined
  return named.length > 0 ? 'right' : 'null'
}

/** One application, whose source is in the working folder. Each set of faults is run once. */
export class Trial {
  private readonly sources: Sources
  private readonly runs = new Map<string, Promise<Run>>()

  constructor(
    private readonly app: App,
    private readonly calls: number,
  ) {
    this.sources = writeApp('.', app)
  }

  run(faults: Fault[]): Promise<Run> {
    const run = this.runs.get(faults.join()) ?? runApp(this.app, this.sources, faults, this.calls)
    this.runs.set(faults.join(), run)
    return run
  }

  /**
   * Two faults often spoil the same tokens. A cause's true price is then anywhere from what it adds to the other fault
   * to what it costs alone. The two prices must still add up to the whole loss.
   */
  async inject(faults: Fault[]): Promise<Result> {
    const bill = async (some: Fault[]) => (await this.run(some)).billed
    const healthy = await bill([])
    const { billed, warnings } = await this.run(faults)
    const injected = billed - healthy
    const priceOf = (some: Fault[]) => addPrices(warnings.filter((finding) => isOf(some, finding)))
    const errors = [priceOf(faults) / injected - 1]
    const [first, second] = faults
    if (first && second && FAULTS[first][0] !== FAULTS[second][0]) {
      for (const fault of faults) {
        const bounds = [(await bill([fault])) - healthy, billed - (await bill(faults.filter((each) => each !== fault)))]
        const price = priceOf([fault])
        const truth = Math.max(Math.min(price, Math.max(...bounds)), Math.min(...bounds))
        const least = LEAST_LOSS * healthy
        if (Math.max(price, truth) >= least) errors.push(price / Math.max(truth, least) - 1)
      }
    }
    return {
      injected,
      isLoss: injected >= LEAST_LOSS * healthy,
      share: priceOf(faults) / addPrices(warnings) || 0,
      found: Math.min(priceOf(faults), injected),
      priceError: errors.reduce((worst, error) => (Math.abs(error) > Math.abs(worst) ? error : worst)),
      line: judgeLine(this.sources, faults, warnings),
      warnings,
    }
  }
}
