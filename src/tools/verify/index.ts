/** Tries the rules that Garner relies on against a vendor, with made-up prompts. */

import { GarnerError } from '../../core/protocol/errors'
import { sleep } from '../../core/util/waiting'
import { type Allowance, Budget, boundCost, boundRequest } from './budget'
import { MAX_MARKERS, planLongTtl, planMarkers, planRead, SHARED_WORDS } from './checks/caching'
import { fail, type PlanTrial, type Run, skip, type Trial, type Verdict } from './checks/check'
import { planCut, planThought } from './checks/cuts'
import { planMinimum } from './checks/minimum'
import { planPing } from './checks/ping'
import { BYTES_PER_WORD, buildRequest, draftQuestion, makeUpText } from './requests'
import { Refusal, Sender } from './sender'
import type { Target } from './target'

/** In the order in which they run. The ping follows the read closely, so that the entry has not expired. */
const CHECKS: Record<string, PlanTrial> = {
  markers: planMarkers,
  read: planRead,
  ping: planPing,
  minimum: planMinimum,
  'long-ttl': planLongTtl,
  cut: planCut,
  thought: planThought,
}

export type CheckResult = Verdict & { name: string }

export interface Verification {
  checks: CheckResult[]
  requests: number
  /** The reported usage at the target's prices. Null where some request's usage or price is unknown. */
  billedUsd: number | null
  /** What ended the run early. The checks that it kept from a verdict are skipped. */
  error?: GarnerError | undefined
}

interface RunOptions {
  onCheck?(name: string): void
  pause?: Run['pause']
}

function runTrial({ run: start, ifRefused }: Trial, run: Run): Promise<Verdict> {
  return start(run).catch((error) => {
    if (error instanceof Refusal && ifRefused) return fail(error.message, ifRefused)
    throw error
  })
}

/** A request that Garner has not edited. If the host refuses it too, no rule is to blame. */
function buildControl(target: Target, words = 1) {
  const draft = draftQuestion([makeUpText(words)])
  const request = buildRequest(target, draft)
  return { request, allowance: boundRequest(request, draft.maxOutput) }
}

/** Makes up the prompts and bounds their cost. Nothing is sent until `run`, which is for one use. */
export function planVerification(target: Target) {
  const sharedText = makeUpText(SHARED_WORDS)
  const trials = Object.entries(CHECKS).map(([name, plan]) => ({ name, trial: plan(target, sharedText) }))
  // A control goes first, and again after each failed check.
  const { request: control, allowance } = buildControl(target)
  // Credit, a quota or a context window may suffice for a short prompt only. So after a refusal the control is as long
  // as the refused request, whose unused allowance pays for it.
  const buildControlLike = ({ inputTokens }: Allowance) =>
    buildControl(target, 1 + Math.ceil(Math.max(0, inputTokens - allowance.inputTokens) / BYTES_PER_WORD))
  const allowances = trials.flatMap(({ trial }) => (typeof trial === 'string' ? [] : [...trial.allowances, allowance]))
  const maxCostUsd = boundCost(target, [allowance, ...allowances])

  /** Throws if not even the first request succeeds. */
  async function run({ onCheck, pause = (ms) => sleep(ms, 'awaited') }: RunOptions = {}): Promise<Verification> {
    const budget = new Budget(target, maxCostUsd)
    const sender = new Sender(target, budget)
    const evidence = { maxMarkers: MAX_MARKERS }
    await sender.send(control, allowance)

    let error: GarnerError | undefined
    async function judge(trial: Trial): Promise<Verdict> {
      try {
        const verdict = await runTrial(trial, { sender, evidence, pause })
        if (verdict.status !== 'failed') return verdict
        const next = buildControlLike(sender.refused ?? allowance)
        await sender.send(next.request, next.allowance)
        return verdict
      } catch (thrown) {
        if (!(thrown instanceof GarnerError)) throw thrown
        error = thrown
        return skip('The run stopped here.')
      }
    }
    const checks: CheckResult[] = []
    for (const { name, trial } of trials) {
      onCheck?.(name)
      const verdict = typeof trial === 'string' ? skip(trial) : error ? skip('Not run.') : await judge(trial)
      checks.push({ name, ...verdict })
    }
    return { checks, requests: sender.requests, billedUsd: budget.billedUsd, error }
  }
  return { maxCostUsd, run }
}
