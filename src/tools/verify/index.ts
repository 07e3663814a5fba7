/** Checks the cache rules that Garner relies on against a real vendor, with made-up prompts. */

import { GarnerError } from '../../core/protocol/errors'
import { sleep } from '../../core/util/waiting'
import { takesMarkers } from '../../learning/planner/candidates'
import { type Allowance, Budget, boundCost } from './budget'
import { MAX_MARKERS, planLongTtl, planMarkers, planRead, SHARED_WORDS } from './checks/caching'
import { type Check, fail, type PlanCheck, type Run, skip, type Verdict } from './checks/check'
import { planCut, planThought } from './checks/cuts'
import { planMinimum } from './checks/minimum'
import { planPing } from './checks/ping'
import { BYTES_PER_WORD, buildProbe, draftQuestion, makeUpText } from './requests'
import { Refusal, Sender } from './sender'
import type { Target } from './target'

const CACHES_BY_ITSELF = 'The model caches by itself, so Garner sends it no markers, cuts or pings.'

/** In the order in which they run. The ping follows the read closely, so that the entry has not expired. */
const CHECKS: { name: string; plan: PlanCheck; needsMarkers: boolean }[] = [
  { name: 'markers', plan: planMarkers, needsMarkers: true },
  { name: 'read', plan: planRead, needsMarkers: false },
  { name: 'ping', plan: planPing, needsMarkers: true },
  { name: 'minimum', plan: planMinimum, needsMarkers: true },
  { name: 'long-ttl', plan: planLongTtl, needsMarkers: true },
  { name: 'cut', plan: planCut, needsMarkers: true },
  { name: 'thought', plan: planThought, needsMarkers: true },
]

export type CheckResult = Verdict & { name: string }

export interface Verification {
  checks: CheckResult[]
  requests: number
  /** The reported usage at the target's prices. Null where some request's usage or price is unknown. */
  billedUsd: number | null
  /** What ended the run early. The checks that had not finished by then are skipped. */
  error?: GarnerError | undefined
}

interface RunOptions {
  onCheck?(name: string): void
  pause?: Run['pause']
}

function runCheck({ run: start, ifRefused }: Check, run: Run): Promise<Verdict> {
  return start(run).catch((error) => {
    if (error instanceof Refusal && ifRefused) return fail(error.message, ifRefused)
    throw error
  })
}

/** A request that Garner has not edited. If the host refuses it too, no rule is to blame. */
const buildControl = (target: Target, words = 1) => buildProbe(target, draftQuestion([makeUpText(words)]))

/** Makes up the prompts and bounds their cost. Nothing is sent until `run`, which may be called only once. */
export function planVerification(target: Target) {
  const sharedText = makeUpText(SHARED_WORDS)
  const planned = CHECKS.map(({ name, plan, needsMarkers }) => ({
    name,
    check: needsMarkers && !takesMarkers(target.rules) ? CACHES_BY_ITSELF : plan(target, sharedText),
  }))
  // A control goes first, and again after each failed check.
  const control = buildControl(target)
  const { allowance } = control
  // Credit, a quota or a context window may suffice for a short prompt only. So after a refusal the control is as long
  // as the refused request, whose unused allowance pays for it.
  const buildControlLike = ({ inputTokens }: Allowance) =>
    buildControl(target, 1 + Math.ceil(Math.max(0, inputTokens - allowance.inputTokens) / BYTES_PER_WORD))
  const allowances = planned.flatMap(({ check }) => (typeof check === 'string' ? [] : [...check.allowances, allowance]))
  const maxCostUsd = boundCost(target, [allowance, ...allowances])

  /** Throws if not even the first request succeeds. */
  async function run({ onCheck, pause = (ms) => sleep(ms, 'awaited') }: RunOptions = {}): Promise<Verification> {
    const budget = new Budget(target, maxCostUsd)
    const sender = new Sender(target, budget)
    const evidence = { maxMarkers: MAX_MARKERS }
    await sender.send(control)

    let error: GarnerError | undefined
    async function judge(check: Check): Promise<Verdict> {
      try {
        const verdict = await runCheck(check, { sender, evidence, pause })
        if (verdict.status !== 'failed') return verdict
        await sender.send(buildControlLike(sender.refused ?? allowance))
        return verdict
      } catch (thrown) {
        if (!(thrown instanceof GarnerError)) throw thrown
        error = thrown
        return skip('The run stopped here.')
      }
    }
    const checks: CheckResult[] = []
    for (const { name, check } of planned) {
      onCheck?.(name)
      const verdict = typeof check === 'string' ? skip(check) : error ? skip('Not run.') : await judge(check)
      checks.push({ name, ...verdict })
    }
    return { checks, requests: sender.requests, billedUsd: budget.billedUsd, error }
  }
  return { maxCostUsd, run }
}
