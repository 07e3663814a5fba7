import { attempt } from '../../core/util/guard'
import { countPromptTokens, sumTokens } from '../../vendors/models/cost'
import type { Route } from '../../vendors/routing/detect'
import { type ReplayOptions, replayLog } from '../replay'
import { resolveSent } from '../replay/gateway'
import { nameModel } from '../replay/ledger'
import { checkPriced, meterAnswer, priceLogged } from '../replay/pricing'
import { noPrice, type Problems } from '../replay/problems'
import type { StoredCall, TimedRecord } from './calls'
import { AuditInput } from './input'
import { type BilledCall, canShow, countShared, findMiss, type Pause, priceLongTtl, pricePings } from './losses'
import { STAND_IN } from './promptless'
import { AuditTotals } from './totals'

export type LogResult = Awaited<ReturnType<typeof replayAndAudit>>

/** Undefined for a model with no price. */
async function findRoute(model: string, provider: string | undefined): Promise<Route | undefined> {
  const context = { provider, wasAnswered: true, model: undefined, line: 0, notes: new Set<never>() }
  // Agents call OpenAI's models through the Responses API.
  const request = /^(gpt-|o\d|codex)/.test(model) ? { model, input: STAND_IN.messages } : { model, ...STAND_IN }
  const route = attempt(() => resolveSent(request, context).route)
  return (
    route &&
    checkPriced(route).then(
      () => route,
      () => undefined,
    )
  )
}

/** Prices calls in order of time, and gives each miss to its cause. */
class Auditor {
  private readonly overall = new AuditTotals()
  private readonly byModel = new Map<string, { provider: string; model: string; totals: AuditTotals }>()
  private readonly routes = new Map<string, Route | undefined>()
  /** By model, the newest of the calls that the log does not link into conversations. */
  private readonly unlinked = new Map<string, Pause>()
  private readonly span: { first_call_at?: string; last_call_at?: string } = {}

  constructor(
    private readonly fallbackModel: string | undefined,
    private readonly problems: Problems,
  ) {}

  /** Throws a `Skip` for a call with no price. */
  async add(stored: StoredCall): Promise<void> {
    const { call: record, isLast } = stored
    const call = await this.toBilled(record)
    const cost = priceLogged(call, call.usage)
    const pause = record.isUnlinked ? this.unlinked.get(nameModel(call.route)) : await this.findPause(stored)
    const found = pause && findMiss(call, pause)
    const miss = found && canShow(record, found.cause) ? found : undefined
    const longTtlUsd = priceLongTtl(call, miss)
    const tokens = sumTokens(call.meter.listCharges(call.usage).map(({ usage }) => usage))
    for (const totals of this.listTotals(call)) {
      totals.addCall(record, tokens, cost)
      if (miss) totals.addMiss(miss)
      if (longTtlUsd !== undefined) totals.addLongTtl(longTtlUsd)
    }
    if (pause) this.addPings(pause.previous, call, miss)
    if (!record.isUnlinked && isLast) this.addPings(call)
    if (record.isUnlinked && !record.lacksCacheCounts) {
      const reusableTokens = countShared(call, pause?.previous)
      this.unlinked.set(nameModel(call.route), { previous: call, reusableTokens, isCompacted: false })
    }
    this.span.last_call_at = new Date(call.atMs).toISOString()
    this.span.first_call_at ??= this.span.last_call_at
  }

  finish() {
    for (const { previous } of this.unlinked.values()) this.addPings(previous)
    const models = Array.from(this.byModel.values(), ({ totals, ...name }) => ({
      ...name,
      ...totals.toFigures(),
      losses: totals.listLosses(),
    }))
    models.sort((a, b) => b.cost_usd.as_logged - a.cost_usd.as_logged)
    return { ...this.overall.toFigures(), losses: this.overall.listLosses(), ...this.span, models }
  }

  private async findPause({ call, previous: record, isCompacted }: StoredCall): Promise<Pause | undefined> {
    // A call with no price has been reported in its own turn.
    const previous = record && (await this.toBilled(record).catch(() => undefined))
    if (!previous) return undefined
    const sent = countPromptTokens(previous.usage)
    // A gateway's session may mix prompts, and a shorter one is taken to be another.
    const isOther = call.conversationId !== undefined && countPromptTokens(call.usage) < sent
    return { previous, reusableTokens: isOther ? 0 : sent, isCompacted }
  }

  private addPings(...pause: Parameters<typeof pricePings>): void {
    const byRule = pricePings(...pause)
    if (byRule) for (const totals of this.listTotals(pause[0])) totals.addPings(byRule)
  }

  private listTotals({ route }: BilledCall): AuditTotals[] {
    const { provider, model } = route
    const own = this.byModel.get(nameModel(route)) ?? { provider, model, totals: new AuditTotals() }
    this.byModel.set(nameModel(route), own)
    return [this.overall, own.totals]
  }

  private async toBilled({ model, provider, terms = [], usage, atMs }: TimedRecord): Promise<BilledCall> {
    const key = `${provider} ${model}`
    if (!this.routes.has(key)) this.routes.set(key, await this.chooseRoute(model, provider))
    const route = this.routes.get(key)
    if (!route) throw noPrice(model ?? '(unnamed)')
    return { route, atMs, usage, meter: meterAnswer(route, terms) }
  }

  private async chooseRoute(model: string | undefined, provider: string | undefined): Promise<Route | undefined> {
    const { fallbackModel } = this
    const own = model ? await findRoute(model, provider) : undefined
    if (own || !fallbackModel) return own
    this.problems.note('ASSUMED_MODEL', `Calls whose model has no price are priced as ${fallbackModel}`)
    return findRoute(fallbackModel, undefined)
  }
}

/** Reads the logs once. Calls with a whole prompt are replayed, and those with only usage are audited. */
export async function replayAndAudit(paths: string[], options: ReplayOptions, onProgress: (text: string) => void) {
  const input = new AuditInput(options.timeUnit)
  const { store, problems } = input
  try {
    const replayed = await replayLog(paths, options, onProgress, input)
    const auditor = new Auditor(options.model, problems)
    problems.setAside.duplicates += store.countDuplicates()
    for (const stored of store.inOrder()) await auditor.add(stored).catch((error) => problems.skip(stored.place, error))
    const { warnings, hasUnpricedModel } = problems
    return { ...replayed, audited: auditor.finish(), warnings, hasUnpricedModel }
  } finally {
    store.close()
  }
}
