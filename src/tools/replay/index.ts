import { count, counted } from '../../core/reports/figures'
import { CallReader } from './calls'
import { PROGRESS_EVERY, readLogs, type Work } from './input'
import { OptIns } from './opt-ins'
import { Problems } from './problems'
import { type ReplayEdits, Replayer } from './replayer'
import { withScratchFolder } from './scratch'
import { Spool } from './spool'
import { surveyLog } from './survey'
import { checkModel } from './target'
import type { TimeUnit } from './time'
import { Totals } from './totals'

export interface ReplayOptions extends ReplayEdits {
  /** Replaces the model of every call. */
  model?: string
  timeUnit?: TimeUnit
}

export type ReplayResult = Awaited<ReturnType<typeof replayLog>>

const ROUNDING_USD = 1e-8

async function billCalls(replayer: Replayer, optIns: OptIns, { spool, reader, problems, onProgress }: Work) {
  const overall = new Totals()
  const byModel = new Map<string, { provider: string; model: string; totals: Totals }>()
  let first_call_at: string | null = null
  let last_call_at: string | null = null
  let done = 0
  for (const row of spool.inOrder()) {
    try {
      const call = reader.toCall(row)
      const billed = await replayer.bill(call)
      await optIns.add(call)
      const { provider, model } = call.route
      const own = byModel.get(`${provider}/${model}`) ?? { provider, model, totals: new Totals() }
      byModel.set(`${provider}/${model}`, own)
      for (const totals of [overall, own.totals]) totals.add(billed, call.hasOutput)
      last_call_at = new Date(call.atMs).toISOString()
      first_call_at ??= last_call_at
    } catch (error) {
      problems.skip(row, error)
    }
    if (++done % PROGRESS_EVERY === 0) onProgress(`Replayed ${count(done)} of ${counted(spool.size, 'call')}`)
  }
  const { ledgers, pings } = await optIns.finish()
  for (const [policy, ledger] of ledgers) {
    // Most logs have some site without follow-ups, so this row is shown only where the option changes the bill.
    if (
      policy === 'garner_single_turn' &&
      Math.abs(ledger.total.input - overall.figures.input_cost_usd.garner) < ROUNDING_USD
    )
      continue
    overall.set(policy, ledger.total)
    for (const own of byModel.values()) own.totals.set(policy, ledger.get(own))
  }
  const models = Array.from(byModel.values(), ({ totals, ...name }) => ({ ...name, ...totals.figures }))
  models.sort((a, b) => b.cost_usd.no_caching - a.cost_usd.no_caching)
  return { ...overall.figures, first_call_at, last_call_at, models, ...(pings && { pings }) }
}

/** Simulates what a log's calls would cost with Garner and without it. A path is a file, a folder, or `-` for standard input. */
export async function replayLog(paths: string | string[], options: ReplayOptions, onProgress: Work['onProgress']) {
  const { model, timeUnit, reorderSystem, callerMarkers } = options
  const problems = new Problems()
  const chosen = model === undefined ? undefined : { id: model, spec: await checkModel(model) }
  const work = { reader: new CallReader(problems, chosen, timeUnit), spool: new Spool(), problems, onProgress }
  try {
    await readLogs([paths].flat(), work)
    return await withScratchFolder(async (folder) => {
      const alsoReplaces = work.reader.hasSeenMarkers && callerMarkers !== 'replace'
      const warn = (message: string) => problems.note('SDK_WARNING', message)
      // A reader remembers the calls that it has made, so the survey has one of its own.
      const chances = surveyLog(work.spool, new CallReader(new Problems(), chosen, timeUnit))
      const replayer = new Replayer(folder, { reorderSystem, callerMarkers }, alsoReplaces, warn)
      const optIns = new OptIns(folder, { reorderSystem, callerMarkers }, chances, warn)
      try {
        const figures = await billCalls(replayer, optIns, work)
        const findings = await replayer.garner.findings(figures.models)
        return {
          figures,
          findings,
          skipped: problems.skipped,
          setAside: problems.setAside,
          warnings: problems.warnings,
        }
      } finally {
        await Promise.all([replayer.close(), optIns.close()])
      }
    })
  } finally {
    work.spool.close()
  }
}
