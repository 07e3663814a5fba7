import { count, counted, describeSaving, dollars, share } from '../../core/reports/figures'
import { countPromptTokens } from '../../vendors/models/cost'
import type { LogResult } from '../audit'
import type { Cause } from '../audit/losses'
import { joinSections, type Outcome, table, wrapText } from './output'

type Figures = LogResult['audited']

const WORDS: Record<Cause, { name: string; message: string; advice: string }> = {
  EXPIRED_IN_PAUSE: {
    name: 'Expiry in a pause',
    message: 'The cache expired in a pause, so the history was paid for again.',
    advice: 'Compact or start a new session before a long break, and see what a longer TTL or pings would cost.',
  },
  MODEL_CHANGED: {
    name: 'Change of model',
    message: 'Each model has its own cache, so the history was paid for again after a switch.',
    advice: 'Choose the model when a session starts, or switch just after a compaction.',
  },
  COMPACTED_HISTORY: {
    name: 'Compaction',
    message: 'The shorter history had to be cached anew. It also made later calls cheaper, which is not counted here.',
    advice: 'Compact seldom, and start a new session for a new task.',
  },
  UNEXPLAINED_MISS: {
    name: 'Other misses',
    message:
      'The cache was missed within its TTL. A restart, a change of tools, settings or system prompt, or the vendor itself can cause that.',
    advice: 'Only the prompts can show the cause. To let Garner see them, start the agent with: garner run -- COMMAND',
  },
}

function formatSpend({ models, ...overall }: Figures): string[] {
  const toRow = (name: string, { calls, logged_usage: usage }: Pick<Figures, 'calls' | 'logged_usage'>) => [
    name,
    ...[calls, usage.input_tokens, usage.cache_write_tokens, usage.cache_read_tokens, usage.output_tokens].map(count),
    dollars(usage.cost_usd.logged),
  ]
  const rows = models.map((each) => toRow(`${each.provider}/${each.model}`, each))
  if (rows.length > 1) rows.push(toRow('All', overall))
  return table(['MODEL', 'CALLS', 'UNCACHED', 'WRITTEN', 'READ', 'OUTPUT', 'SPEND'], rows, 1)
}

function formatLosses({ losses, cost_usd }: Figures): string[] {
  const rows = losses.map(({ code, calls, observed_usd: usd }) => [
    WORDS[code].name,
    ...(usd === null ? ['', dollars(usd)] : [count(calls), dollars(usd), share(usd / cost_usd.as_logged)]),
  ])
  return table(['LOST TO', 'CALLS', 'ESTIMATE', 'OF SPEND'], rows, 1)
}

function formatRemedies({ cost_usd: { as_logged, long_ttl, fixed_pings }, pings }: Figures): string[] {
  const rule = pings?.fixed_rule
  return [
    long_ttl === null
      ? 'A longer TTL does not apply: no call shows a write that could have had one.'
      : `The long TTL on every write would have ${describeChange(long_ttl, as_logged)}, after its dearer writes.`,
    rule && fixed_pings !== null
      ? `Pings (small requests that renew the cache) would have ${describeChange(fixed_pings, as_logged)}, after their own cost. That is with the best fixed rule: up to ${count(rule.most_in_a_pause)} in a pause, and ${count(rule.pings)} in all.`
      : 'Pings do not apply: no call shows a cache entry that they could renew.',
  ].flatMap((text) => wrapText(text))
}

const describeChange = (cost: number, baseline: number) =>
  describeSaving(cost, baseline).replace('no difference', 'made no difference')

function listNotes({ partial_calls, unlinked_calls, logged_usage }: Figures, skipped: LogResult['skipped']) {
  const { calls_without_cache_counts: bare } = logged_usage
  const notes = [
    {
      code: 'PARTIAL_OUTPUT',
      calls: partial_calls,
      message: `Spend may be too low: the log lacks the final output count of ${counted(partial_calls, 'call')}.`,
    },
    {
      code: 'NO_CACHE_COUNTS',
      calls: bare,
      message: `The usage of ${counted(bare, 'call')} has no cache counts, and is priced as uncached.`,
    },
    {
      code: 'UNLINKED_CALLS',
      calls: unlinked_calls,
      message: `The log does not link ${counted(unlinked_calls, 'call')} into conversations. Their only loss that can be seen is expiry while a whole model was idle.`,
    },
    {
      code: 'SKIPPED',
      calls: skipped.bad_lines + skipped.unpriced + skipped.incomplete,
      message: `In no figure: ${counted(skipped.bad_lines, 'bad line')}, ${counted(skipped.unpriced, 'call')} with no price, ${count(skipped.incomplete)} with neither prompt nor usage.`,
    },
  ]
  return notes.filter(({ calls }) => calls > 0)
}

/** Describes an audit that found calls. */
export function describeAudit({ audited: figures, skipped, setAside: set_aside }: LogResult): Outcome {
  const { calls, logged_usage: usage, first_call_at, last_call_at, losses } = figures
  const notes = listNotes(figures, skipped)
  const days = [...new Set([first_call_at, last_call_at].map((time) => time?.slice(0, 10)))].join(' to ')
  const findings = losses
    .filter(({ calls, observed_usd }) => calls > 0 || observed_usd === null)
    .sort((a, b) => (b.observed_usd ?? 0) - (a.observed_usd ?? 0))
    .map((loss) => {
      const { name, message, advice } = WORDS[loss.code]
      if (loss.observed_usd !== null) return { level: 'warning' as const, ...loss, message, advice }
      return { level: 'info' as const, ...loss, message: `${name}: this log can't show the loss.` }
    })
  const opening = [
    `Audited ${counted(calls, 'call')} (${days}) from their logged usage: ${dollars(usage.cost_usd.logged)} at API list prices, which a subscription does not pay. The cache served ${share(usage.cache_read_tokens / countPromptTokens(usage))} of the input.`,
    ...notes.map(({ message }) => message),
  ]
  const advice = findings
    .filter(({ level }) => level === 'warning')
    .map(({ code }) => WORDS[code])
    .flatMap(({ name, message, advice }) => wrapText(`${name}: ${message} ${advice}`, '  ', ''))
  const sections = [
    opening.flatMap((text) => wrapText(text)),
    formatSpend(figures),
    formatLosses(figures),
    formatRemedies(figures),
    advice,
  ]
  return {
    data: { simulated: false, ...figures, notes, skipped, set_aside },
    lines: joinSections(sections.filter((lines) => lines.length > 0)),
    findings,
  }
}
