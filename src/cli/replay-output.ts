import type { Finding } from '../protocol/insights'
import type { Problems } from '../replay/problems'
import type { Costs, Figures } from '../replay/totals'
import { count, counted, dollars, savingInWords } from '../reports/figures'
import { findingDiagnostics, findingLines } from './findings'
import { type Outcome, table, wrapped } from './output'

export interface Replayed extends Figures {
  first_call_at: string | null
  last_call_at: string | null
  models: (Figures & { provider: string; model: string })[]
}

const NAMES: Record<keyof Costs, string> = {
  no_caching: 'No caching',
  vendor_default: "Vendor's default",
  usual_rule: 'Usual rule',
  as_logged: 'As logged',
  garner: 'Garner',
  garner_replacing_markers: 'Garner, replacing',
}

const listCosts = (costs: Costs) => Object.entries(costs) as [keyof Costs, number][]

function costLines({ cost_usd, input_cost_usd }: Figures): string[] {
  const rows = listCosts(cost_usd).map(([policy, usd]) => [
    NAMES[policy],
    dollars(input_cost_usd[policy] ?? null),
    dollars(usd),
    policy.startsWith('garner') ? '' : savingInWords(cost_usd.garner, usd),
  ])
  const lines = table(['', 'INPUT', 'TOTAL', 'GARNER AGAINST IT'], rows, 1)
  const replacing = cost_usd.garner_replacing_markers
  if (replacing === undefined) return lines
  const gain = savingInWords(replacing, cost_usd.garner)
  return [
    ...lines,
    '',
    ...wrapped(`Garner keeps the log's own markers. With callerMarkers: 'replace', against that: ${gain}.`),
  ]
}

function modelLines({ models, cost_usd: overall }: Replayed): string[] {
  const rows = models.map(({ provider, model, calls, cost_usd }) => [
    `${provider}/${model}`,
    count(calls),
    ...listCosts(cost_usd).map(([, usd]) => dollars(usd)),
  ])
  return table(['MODEL', 'CALLS', ...listCosts(overall).map(([policy]) => NAMES[policy].toUpperCase())], rows, 1)
}

function notesOf({ memoized_calls, calls_without_output }: Figures, { skipped }: Problems): string[] {
  const { bad_lines, refused, unpriced } = skipped
  return [
    memoized_calls > 0 && `Garner answered ${counted(memoized_calls, 'call')} from memory.`,
    calls_without_output > 0 &&
      `The totals leave out the output of ${counted(calls_without_output, 'call')}, which the log does not show.`,
    bad_lines + refused + unpriced > 0 &&
      `In no figure: ${counted(bad_lines, 'bad line')}, ${count(refused)} refused, ${count(unpriced)} with no price.`,
  ].filter((note) => note !== false)
}

export function outcomeOf(replayed: Replayed, findings: Finding[], problems: Problems): Outcome {
  const { skipped, diagnostics } = problems
  if (replayed.calls === 0) {
    const isEmpty = Object.values(skipped).every((rows) => rows === 0)
    const message = isEmpty ? 'The log has no calls' : 'No call in the log could be replayed'
    return {
      ok: false,
      data: { calls: 0, skipped },
      lines: [],
      diagnostics: [...diagnostics, { level: 'error', code: 'NO_CALLS', message }],
      nextActions: [
        skipped.unpriced > 0
          ? 'Name a model that has a price, as in --model claude-sonnet-4-6'
          : 'Give one call a line, as { "timestamp": "2026-01-31T09:30:00Z", "request": { "model": …, "messages": … } }',
      ],
    }
  }
  const sections = [
    [
      `Replayed ${counted(replayed.calls, 'call')}. Every cost is simulated: no vendor was called.`,
      ...notesOf(replayed, problems).flatMap((note) => wrapped(note)),
    ],
    costLines(replayed),
    modelLines(replayed),
    findings.length > 0 ? ['Still wasted with Garner:', ...findingLines(findings)] : ['No findings.'],
  ]
  return {
    data: { simulated: true, ...replayed, skipped },
    lines: sections.flatMap((lines, index) => (index > 0 ? ['', ...lines] : lines)),
    diagnostics,
    findings: findingDiagnostics(findings),
  }
}
