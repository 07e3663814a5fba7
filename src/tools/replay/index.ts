import { count, counted } from '../../core/reports/figures'
import { silenceAlarms } from '../../core/util/alarm'
import { CallReader } from './calls'
import { PROGRESS_EVERY, readLogs, type UsageSink, type Work } from './input'
import { nameModel } from './ledger'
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

async function billCalls(replayer: Replayer, optIns: OptIns, { spool, reader, problems, onProgress }: Work) {
  const overall = new Totals()
  const byModel = new Map<string, { provider: string; model: string; totals: Totals }>()
  let first_call_at: string | null = null
  let last_call_at: string | null = null
  let done = 0
  for (const row of spool.inOrder()) {
    try {
      const call = reader.toCall(row)
      const replayed = await replayer.add(call)
      await optIns.add(call)
      const { provider, model } = call.route
      const own = byModel.get(nameModel(call.route)) ?? { provider, model, totals: new Totals() }
      byModel.set(nameModel(call.route), own)
      for (const totals of [overall, own.totals]) totals.add(call, replayed)
      last_call_at = new Date(call.atMs).toISOString()
      first_call_at ??= last_call_at
    } catch (error) {
      problems.skip(row, error)
    }
    if (++done % PROGRESS_EVERY === 0) onProgress(`Replayed ${count(done)} of ${counted(spool.size, 'call')}`)
  }
  const { ledgers: optInLedgers, pings } = await optIns.finish(replayer.garner.ledger)
  const ledgers = [...replayer.ledgers, ...optInLedgers]
  const models = Array.from(byModel.values(), ({ totals, ...name }) => ({
    ...name,
    ...totals.toFigures(ledgers.map(([policy, ledger]) => [policy, ledger.get(name)])),
  }))
  models.sort((a, b) => b.cost_usd.no_caching - a.cost_usd.no_caching)
  const figures = overall.toFigures(ledgers.map(([policy, ledger]) => [policy, ledger.total]))
  return { ...figures, first_call_at, last_call_at, models, ...(pings && { pings }) }
}

/** Simulates what a log's calls would cost with Garner and without it. A path is a file, a folder, or `-` for standard input. */
export async function replayLog(
  paths: string | string[],
  options: ReplayOptions,
  onProgress: Work['onProgress'],
  sink?: UsageSink,
) {
  const { model, timeUnit, reorderSystem, callerMarkers } = options
  const edits = { reorderSystem, callerMarkers }
  const problems = sink?.problems ?? new Problems()
  const chosen = model === undefined ? undefined : { id: model, spec: await checkModel(model) }
  const work = { reader: new CallReader(problems, chosen, timeUnit), spool: new Spool(), problems, sink, onProgress }
  const restoreAlarms = silenceAlarms()
  try {
    await readLogs([paths].flat(), work)
    return await withScratchFolder(async (folder) => {
      const alsoReplaces = work.reader.hasSeenMarkers && callerMarkers !== 'replace'
      const warn = (message: string) => problems.note('SDK_WARNING', message)
      // A reader remembers the calls that it has made, so the survey has one of its own.
      const opportunities = surveyLog(work.spool, new CallReader(new Problems(), chosen, timeUnit))
      const replayer = new Replayer(folder, edits, alsoReplaces, warn)
      const optIns = new OptIns(folder, edits, opportunities, warn)
      try {
        const figures = await billCalls(replayer, optIns, work)
        const findings = await replayer.garner.findings(figures.models, [paths].flat())
        const { skipped, setAside, warnings, hasUnpricedModel } = problems
        return { figures, findings, skipped, setAside, warnings, hasUnpricedModel }
      } finally {
        await Promise.all([replayer.close(), optIns.close()])
      }
    })
  } finally {
    restoreAlarms()
    work.spool.close()
  }
}
