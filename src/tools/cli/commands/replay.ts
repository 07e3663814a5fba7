import { setFlagsFromString } from 'node:v8'
import { type Command, Option } from 'commander'
import { count, counted, describeSaving, dollars, share } from '../../../core/reports/figures'
import { asObject } from '../../../core/util/json'
import { sum } from '../../../core/util/numbers'
import { countPromptTokens, sumTokens } from '../../../vendors/models/cost'
import { type LogResult, replayAndAudit } from '../../audit'
import type { ReplayOptions, ReplayResult } from '../../replay'
import { selectFindings } from '../../replay/doubts'
import { type Costs, type Figures, listCosts, round } from '../../replay/totals'
import { describeAudit } from '../audit-text'
import { formatFindings, toDiagnostics } from '../findings'
import { withEditOptions } from '../options'
import { joinSections, type Outcome, type Output, table, wrapText } from '../output'

/** By default V8 lets the heap grow to several times the live data, so a long log would need far more memory. */
const TIGHT_HEAP = '--heap-growing-percent=50'

const NAMES: Record<keyof Costs, string> = {
  no_caching: 'No caching',
  vendor_default: "Vendor's default",
  usual_rule: 'Usual rule',
  as_logged: 'As logged',
  garner: 'Garner',
  garner_replacing_markers: 'Garner, replacing',
  garner_single_turn: 'Garner, singleTurn',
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

/** Rows that tie for one reason share a sentence. */
function describeTies({ no_difference }: Figures): string[] {
  const byReason = new Map<string, string[]>()
  for (const [row, reason] of Object.entries(no_difference)) {
    byReason.set(reason, [...(byReason.get(reason) ?? []), `"${NAMES[row as keyof Costs]}"`])
  }
  return Array.from(byReason, ([reason, rows]) => `No difference between Garner and ${rows.join(' or ')}: ${reason}.`)
}

/** Beyond this, the simulator's error could change which row is the cheapest. */
const TRUSTED_GAP = 0.1

function formatLoggedUsage({ logged_usage: checked }: Figures): string[] {
  if (!checked)
    return wrapText('The simulator could not be checked against logged usage, so input is estimated from the text.')
  const { calls, calls_without_cache_counts: bare, cost_usd: total, input_cost_usd: input } = checked
  const gap = input.logged > 0 ? input.simulated / input.logged - 1 : 0
  const size = share(Math.abs(gap))
  const rows = [
    ['Logged usage', dollars(input.logged), dollars(total.logged)],
    ['Simulated, as logged', dollars(input.simulated), dollars(total.simulated)],
  ]
  const notes = [
    `Token estimates are scaled to the usage of ${counted(calls, 'call')}, so this checks what the simulator caches.`,
    size === share(0) ? 'Its input bill matches.' : `Its input bill is ${size} too ${gap > 0 ? 'high' : 'low'}.`,
    Math.abs(gap) > TRUSTED_GAP && 'Trust the other figures no further than that.',
    bare > 0 && `The usage of ${counted(bare, 'call')} has no cache counts, and is priced as uncached.`,
    `The log counts ${count(countPromptTokens(checked))} tokens in (${count(checked.cache_read_tokens)} cached) and ${count(checked.output_tokens)} out.`,
  ]
  return [...table(['', 'INPUT', 'TOTAL'], rows, 1), '', ...wrapText(notes.filter(Boolean).join(' '))]
}

function describeFindings({ findings, withheld }: ReturnType<typeof selectFindings>): string[] {
  const found = findings.length > 0 ? ['Still wasted with Garner:', ...formatFindings(findings)] : []
  if (withheld.length === 0) return found.length > 0 ? found : ['No findings.']
  return [
    ...found,
    ...wrapText(`Findings are withheld for ${withheld.join(', ')}: the log lacks parts of the prompts.`),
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
    ...describeTies(figures),
    ...against(
      cost_usd.garner_replacing_markers,
      "Garner keeps the log's own markers. With callerMarkers: 'replace', against that",
    ),
    ...against(
      cost_usd.garner_single_turn,
      'With singleTurn at the sites that have no follow-up in this log, against Garner without it',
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

function listNotes(
  { memoized_calls, calls_without_output, notes }: Figures,
  skipped: ReplayResult['skipped'],
): string[] {
  const { bad_lines, refused, unpriced, incomplete } = skipped
  return [
    ...notes.map(({ message }) => message),
    memoized_calls > 0 && `Garner answered ${counted(memoized_calls, 'call')} from memory.`,
    calls_without_output > 0 &&
      `The totals leave out the output of ${counted(calls_without_output, 'call')}, which the log does not show.`,
    bad_lines + refused + unpriced > 0 &&
      `Not replayed: ${counted(bad_lines, 'bad line')}, ${count(refused)} refused, ${count(unpriced)} with no price.`,
    incomplete > 0 &&
      `Not replayed: ${counted(incomplete, 'call')} whose prompt the log does not hold whole. Without them, the others may find the cache colder than it was.`,
  ].filter((note) => note !== false)
}

function adviseOnSkipped({ skipped: { unpriced, incomplete }, hasUnpricedModel }: ReplayResult): string {
  if (incomplete > 0) return "Turn off the logger's truncation and redaction, and have it keep system prompts and tools"
  if (hasUnpricedModel) return 'Name a model that has a price, as in --model claude-sonnet-4-6'
  if (unpriced > 0)
    return 'The model has a price, but not on these terms. Replay a log of text calls on the standard tier'
  return 'Do as the messages above say, or give one call a line, as { "timestamp": "2026-01-31T09:30:00Z", "request": { "model": …, "messages": … } }'
}

/** One log's calls may be replayed and audited in part, so this opens with their sum. */
function describeBoth(result: LogResult): Outcome {
  const { figures, audited } = result
  // The audit's part would only repeat the rows that the replay's part counts.
  const audit = describeAudit({ ...result, skipped: { bad_lines: 0, refused: 0, unpriced: 0, incomplete: 0 } })
  const replayed = describeReplay(result)
  const usages = [figures.logged_usage ?? [], audited.logged_usage].flat()
  const total = {
    calls: figures.calls + audited.calls,
    logged_usage: {
      calls: sum(usages, ({ calls }) => calls),
      cost_usd: { logged: round(sum(usages, ({ cost_usd }) => cost_usd.logged)) },
      ...sumTokens(usages),
    },
  }
  const { calls, cost_usd } = total.logged_usage
  const opening = `Read ${counted(total.calls, 'call')}: ${count(figures.calls)} to replay, and ${count(audited.calls)} with no whole prompt to audit. The logged usage of ${counted(calls, 'call')} cost ${dollars(cost_usd.logged)}.`
  const { skipped, set_aside, ...auditData } = asObject(audit.data)
  return {
    data: { ...asObject(replayed.data), audit: auditData, total },
    lines: joinSections([wrapText(opening), replayed.lines, audit.lines]),
    findings: [...(replayed.findings ?? []), ...(audit.findings ?? [])],
  }
}

/** Adds the warnings to the outcome, and fails one that found no call. */
function toOutcome(result: LogResult): Outcome {
  const { figures, audited, skipped, setAside: set_aside, warnings } = result
  const diagnostics = warnings.map((each) => ({ level: 'warning' as const, ...each }))
  if (figures.calls > 0) return { ...(audited.calls > 0 ? describeBoth : describeReplay)(result), diagnostics }
  if (audited.calls > 0) return { ...describeAudit(result), diagnostics }
  const isEmpty = Object.values(skipped).every((rows) => rows === 0)
  const message = isEmpty ? 'The log has no calls' : 'No call in the log could be replayed'
  return {
    ok: false,
    data: { calls: 0, skipped, set_aside },
    lines: [],
    diagnostics: [...diagnostics, { level: 'error', code: 'NO_CALLS', message }],
    nextActions: [adviseOnSkipped(result)],
  }
}

function describeReplay({ figures: replayed, findings, skipped, setAside: set_aside }: ReplayResult): Outcome {
  const selected = selectFindings(findings, replayed.models, skipped.incomplete)
  const sections = [
    [
      `Replayed ${counted(replayed.calls, 'call')}. Every cost is simulated: no vendor was called.`,
      ...listNotes(replayed, skipped).flatMap((note) => wrapText(note)),
    ],
    formatCosts(replayed),
    formatLoggedUsage(replayed),
    formatModels(replayed),
    describeFindings(selected),
  ]
  return {
    data: { simulated: true, ...replayed, skipped, set_aside, findings_withheld: selected.withheld },
    lines: joinSections(sections),
    findings: toDiagnostics(selected.findings),
  }
}

async function replay(paths: string[], options: ReplayOptions, output: Output): Promise<Outcome> {
  setFlagsFromString(TIGHT_HEAP)
  const onProgress = (text: string) => output.progress(text)
  return toOutcome(await replayAndAudit(paths, options, onProgress))
}

const HELP = `
A log is JSON or JSON Lines from LiteLLM, Langfuse, Helicone, OpenTelemetry, OpenInference,
Bedrock or claude-trace, a HAR, a VCR cassette, a Mooncake trace, or rows of { "timestamp",
"request" } with an optional "response". It may be gzipped. No vendor is called, and your Garner
data is left alone.

The transcripts of Claude Code, Codex and pi, and other logs with usage and no prompts, are
audited: you get their spend, and what cache misses cost.

Examples:
  garner replay ~/.claude/projects
  garner replay calls.jsonl
  garner replay bedrock-logs/ session.har
  garner replay trace.jsonl.gz --model claude-sonnet-4-6`

export function define(command: Command, output: Output): void {
  command
    .argument('<paths...>', 'log files or folders, or - for standard input')
    .option(
      '--model <id>',
      "replace every call's model, or in an audit those with no price; a Mooncake trace needs one",
    )
    .addOption(
      new Option('--time-unit <unit>', 'of numeric timestamps, where their size misleads').choices(['s', 'ms']),
    )
  withEditOptions(command)
    .addHelpText('after', HELP)
    .action(output.showing((paths, options) => replay(paths, options, output)))
}
