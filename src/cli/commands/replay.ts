import { setFlagsFromString } from 'node:v8'
import { type ReplayOptions, type ReplayResult, replayLog } from '../../replay'
import { type Costs, type Figures, listCosts } from '../../replay/totals'
import { count, counted, describeSaving, dollars } from '../../reports/figures'
import { formatFindings, toDiagnostics } from '../findings'
import { joinSections, type Outcome, type Output, table, wrapText } from '../output'

/** By default V8 lets garbage grow to several times what is live, and the longer the log, the higher that peaks. */
const TIGHT_HEAP = '--heap-growing-percent=50'

const NAMES: Record<keyof Costs, string> = {
  no_caching: 'No caching',
  vendor_default: "Vendor's default",
  usual_rule: 'Usual rule',
  as_logged: 'As logged',
  garner: 'Garner',
  garner_replacing_markers: 'Garner, replacing',
  garner_keep_warm: 'Garner, keepWarm',
  garner_stagger: 'Garner, stagger',
  fixed_pings: 'Best fixed pings',
}

function describePings({ cost_usd, pings }: ReplayResult['figures']): string[] {
  const { garner, garner_keep_warm: warm, fixed_pings: fixed } = cost_usd
  if (!pings || warm === undefined || fixed === undefined) return []
  const { markers, most_in_a_pause } = pings.fixed_rule
  return [
    `With keepWarm, Garner sends ${counted(pings.garner, 'ping')}. Against Garner without it: ${describeSaving(warm, garner)}.`,
    `The best fixed ping rule has ${markers === 'usual' ? 'the usual' : 'long-TTL'} markers and up to ${counted(most_in_a_pause, 'ping')} in a pause, ${count(pings.fixed_rule.pings)} in all. Garner with keepWarm, against it: ${describeSaving(warm, fixed)}.`,
    ...(pings.budget_reached
      ? [
          'Garner stopped pinging at the default pingBudgetUsd, so a higher one may save more. The fixed rule has no budget.',
        ]
      : []),
  ]
}

function formatCosts(figures: ReplayResult['figures']): string[] {
  const { cost_usd, input_cost_usd } = figures
  const rows = listCosts(cost_usd).map(([policy, usd]) => [
    NAMES[policy],
    dollars(input_cost_usd[policy] ?? null),
    dollars(usd),
    policy.startsWith('garner') ? '' : describeSaving(cost_usd.garner, usd),
  ])
  const lines = table(['', 'INPUT', 'TOTAL', 'GARNER AGAINST IT'], rows, 1)
  const against = (usd: number | undefined, opening: string) =>
    usd === undefined ? [] : [`${opening}: ${describeSaving(usd, cost_usd.garner)}.`]
  const notes = [
    ...against(
      cost_usd.garner_replacing_markers,
      "Garner keeps the log's own markers. With callerMarkers: 'replace', against that",
    ),
    ...describePings(figures),
    ...against(cost_usd.garner_stagger, 'With stagger, against Garner without it'),
  ]
  return notes.length > 0 ? [...lines, '', ...notes.flatMap((note) => wrapText(note))] : lines
}

function formatModels({ models, cost_usd: overall }: ReplayResult['figures']): string[] {
  const rows = models.map(({ provider, model, calls, cost_usd }) => [
    `${provider}/${model}`,
    count(calls),
    ...listCosts(cost_usd).map(([, usd]) => dollars(usd)),
  ])
  return table(['MODEL', 'CALLS', ...listCosts(overall).map(([policy]) => NAMES[policy].toUpperCase())], rows, 1)
}

function listNotes({ memoized_calls, calls_without_output }: Figures, skipped: ReplayResult['skipped']): string[] {
  const { bad_lines, refused, unpriced } = skipped
  return [
    memoized_calls > 0 && `Garner answered ${counted(memoized_calls, 'call')} from memory.`,
    calls_without_output > 0 &&
      `The totals leave out the output of ${counted(calls_without_output, 'call')}, which the log does not show.`,
    bad_lines + refused + unpriced > 0 &&
      `In no figure: ${counted(bad_lines, 'bad line')}, ${count(refused)} refused, ${count(unpriced)} with no price.`,
  ].filter((note) => note !== false)
}

function toOutcome({ figures: replayed, findings, skipped, setAside: set_aside, warnings }: ReplayResult): Outcome {
  const diagnostics = warnings.map((each) => ({ level: 'warning' as const, ...each }))
  if (replayed.calls === 0) {
    const isEmpty = Object.values(skipped).every((rows) => rows === 0)
    const message = isEmpty ? 'The log has no calls' : 'No call in the log could be replayed'
    return {
      ok: false,
      data: { calls: 0, skipped, set_aside },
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
      ...listNotes(replayed, skipped).flatMap((note) => wrapText(note)),
    ],
    formatCosts(replayed),
    formatModels(replayed),
    findings.length > 0 ? ['Still wasted with Garner:', ...formatFindings(findings)] : ['No findings.'],
  ]
  return {
    data: { simulated: true, ...replayed, skipped, set_aside },
    lines: joinSections(sections),
    diagnostics,
    findings: toDiagnostics(findings),
  }
}

export async function replay(paths: string[], options: ReplayOptions, output: Output): Promise<Outcome> {
  setFlagsFromString(TIGHT_HEAP)
  return toOutcome(await replayLog(paths, options, (text) => output.progress(text)))
}
