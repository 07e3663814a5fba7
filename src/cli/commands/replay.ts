import { setFlagsFromString } from 'node:v8'
import { CallReader } from '../../replay/calls'
import { Problems } from '../../replay/problems'
import { type ReplayEdits, Replayer } from '../../replay/replayer'
import { rowsOf } from '../../replay/rows'
import { withScratchFolder } from '../../replay/scratch'
import { Spool } from '../../replay/spool'
import { checkedModel } from '../../replay/target'
import { textOfLog } from '../../replay/text'
import type { TimeUnit } from '../../replay/time'
import { Totals } from '../../replay/totals'
import { count, counted } from '../../reports/figures'
import type { Outcome, Output } from '../output'
import { outcomeOf, type Replayed } from '../replay-output'

interface ReplayOptions extends ReplayEdits {
  model?: string
  timeUnit?: TimeUnit
}

interface Work {
  spool: Spool
  reader: CallReader
  problems: Problems
  output: Output
}

const PROGRESS_EVERY = 100
/** By default V8 lets garbage grow to several times what is live, and the longer the log, the higher that peaks. */
const TIGHT_HEAP = '--heap-growing-percent=50'

async function readLog(file: string, { spool, reader, problems, output }: Work): Promise<void> {
  for await (const row of rowsOf(textOfLog(file, problems))) {
    try {
      spool.add(await reader.checked(row))
      if (spool.size % PROGRESS_EVERY === 0) output.progress(`Read ${counted(spool.size, 'call')}`)
    } catch (error) {
      problems.skip(row, error)
    }
  }
}

async function billCalls(replayer: Replayer, { spool, reader, problems, output }: Work): Promise<Replayed> {
  const overall = new Totals()
  const byModel = new Map<string, { provider: string; model: string; totals: Totals }>()
  let first_call_at: string | null = null
  let last_call_at: string | null = null
  let done = 0
  for (const row of spool.inOrder()) {
    try {
      const call = reader.callOf(row)
      const billed = await replayer.bill(call)
      const { provider, model } = call.route
      const own = byModel.get(`${provider}/${model}`) ?? { provider, model, totals: new Totals() }
      byModel.set(`${provider}/${model}`, own)
      for (const totals of [overall, own.totals]) totals.add(billed, call.hasOutput)
      last_call_at = new Date(call.atMs).toISOString()
      first_call_at ??= last_call_at
    } catch (error) {
      problems.skip(row, error)
    }
    if (++done % PROGRESS_EVERY === 0) output.progress(`Replayed ${count(done)} of ${counted(spool.size, 'call')}`)
  }
  const models = Array.from(byModel.values(), ({ totals, ...name }) => ({ ...name, ...totals.figures }))
  models.sort((a, b) => b.cost_usd.no_caching - a.cost_usd.no_caching)
  return { ...overall.figures, first_call_at, last_call_at, models }
}

async function replayIn(folder: string, work: Work, edits: ReplayEdits): Promise<Outcome> {
  const { problems, reader } = work
  const alsoReplaces = reader.hasSeenMarkers && edits.callerMarkers !== 'replace'
  const replayer = new Replayer(folder, edits, alsoReplaces, (message) => problems.note('SDK_WARNING', message))
  try {
    const replayed = await billCalls(replayer, work)
    return outcomeOf(replayed, await replayer.findings(replayed.models), problems)
  } finally {
    await replayer.close()
  }
}

export async function replay(file: string, options: ReplayOptions, output: Output): Promise<Outcome> {
  const { model, timeUnit, reorderSystem, callerMarkers } = options
  setFlagsFromString(TIGHT_HEAP)
  const problems = new Problems()
  const chosen = model === undefined ? undefined : { id: model, spec: await checkedModel(model) }
  const work = { reader: new CallReader(problems, chosen, timeUnit), spool: new Spool(), problems, output }
  try {
    await readLog(file, work)
    return await withScratchFolder((folder) => replayIn(folder, work, { reorderSystem, callerMarkers }))
  } finally {
    work.spool.close()
  }
}
