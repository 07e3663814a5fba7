import { createInterface } from 'node:readline'
import { inspect } from 'node:util'
import type { Command } from 'commander'
import { GarnerError } from '../../../core/protocol/errors'
import { counted, dollars } from '../../../core/reports/figures'
import { type CheckResult, planVerification, type Verification } from '../../verify'
import type { Cure } from '../../verify/checks/check'
import { resolveTarget, type Target, type TargetOptions } from '../../verify/target'
import { type Diagnostic, type Outcome, type Output, printable, UsageError, wrapText } from '../output'

type Input = NodeJS.ReadableStream & { isTTY?: boolean }

const [NAME_WIDTH, STATUS_WIDTH] = [10, 9]

/** If the input ends with no answer, that counts as no. */
async function readYes(input: Input): Promise<boolean> {
  const lines = createInterface({ input, terminal: false })
  const { value = '' } = await lines[Symbol.asyncIterator]().next()
  lines.close()
  return /^y(es)?$/i.test(value.trim())
}

async function getConsent(notice: string, yes: boolean | undefined, output: Output, input: Input): Promise<void> {
  const { stderr, isTerminal } = output.streams
  if (!yes && !(input.isTTY && isTerminal))
    throw new UsageError(`${notice} There is no terminal to ask on, so nothing was sent. Add --yes to agree`)
  // With --json and --yes no person is reading, and the result holds the figure.
  if (!yes || !output.json) stderr(`${printable(notice)}\n`)
  if (yes) return
  stderr('Go on? [y/N] ')
  if (!(await readYes(input))) throw new GarnerError('Nothing was sent', { code: 'DECLINED' })
}

function describeCure(cure: Cure): string {
  const code = inspect(cure, { depth: null, compact: Number.POSITIVE_INFINITY, breakLength: Number.POSITIVE_INFINITY })
  return 'keepWarm' in cure ? `${code} in the options of g.call and g.with` : `new Garner(${code})`
}

const toColumns = (name: string, status: string) => name.padEnd(NAME_WIDTH) + status.padEnd(STATUS_WIDTH)

function formatCheck(check: CheckResult): string[] {
  const indent = toColumns('', '')
  const head = toColumns(check.name, check.status === 'failed' ? 'FAILED' : check.status)
  const lines = wrapText(check.detail, indent, head)
  // The setting stays on one line, to be copied.
  return check.status === 'failed' ? [...lines, `${indent}Fix: ${describeCure(check.cure)}`] : lines
}

function toOutcome(target: Target, maxCostUsd: number, verification: Verification, json: boolean): Outcome {
  const { checks, requests, billedUsd, error } = verification
  const failed = checks.filter((check) => check.status === 'failed')
  const tally = ['passed', 'failed', 'skipped'].map(
    (status) => `${checks.filter((check) => check.status === status).length} ${status}`,
  )
  const toError = (code: string, message: string): Diagnostic => ({ level: 'error', code, message })
  return {
    ok: failed.length === 0 && !error,
    data: {
      model: target.model,
      format: target.api.format.format,
      host: target.url.origin,
      max_cost_usd: maxCostUsd,
      cost_usd: billedUsd,
      requests,
      checks,
    },
    lines: [
      `${toColumns('CHECK', 'RESULT')}DETAIL`,
      ...checks.flatMap(formatCheck),
      '',
      `${tally.join(', ')}. Cost of ${counted(requests, 'request')}, from the reported usage: ${dollars(billedUsd)}.`,
    ],
    diagnostics: error ? [toError(error.code, error.message)] : [],
    findings: failed.map(({ name, detail }) => toError(name.toUpperCase().replace('-', '_'), detail)),
    // The text already has each cure under its check.
    nextActions: json ? [...new Set(failed.map(({ cure }) => `Set ${describeCure(cure)}`))] : [],
  }
}

export async function verify(
  options: TargetOptions & { yes?: boolean },
  output: Output,
  input: Input = process.stdin,
): Promise<Outcome> {
  const target = resolveTarget(options, process.env, Date.now())
  const { maxCostUsd, run } = planVerification(target)
  const { model, url, vendor } = target
  const { unknownFor, cacheWrite } = target.prices
  const isAssumed = unknownFor || (cacheWrite === undefined && target.rules.short.price > 1)
  const assumption = isAssumed ? ", if cache writes cost the vendor's usual multiple" : ''
  const price = `${dollars(maxCostUsd)} at ${options.prices ? 'your' : 'list'} prices${assumption}`
  const notice = `This sends made-up prompts to ${model} at ${url.origin}, with the key in ${vendor.keyVariable}. It costs at most ${price}.`
  await getConsent(notice, options.yes, output, input)
  const verification = await run({ onCheck: (name) => output.progress(`Checking: ${name}`) })
  return toOutcome(target, maxCostUsd, verification, output.json)
}

function parsePrices(text: string): { input: number; output: number } {
  const [input = 0, output = 0, ...rest] = text.split(',').map(Number)
  if (rest.length === 0 && [input, output].every((price) => price > 0 && price <= 1e6)) return { input, output }
  // Commander's own error would quote the value, and this command must never print a key that was pasted there.
  throw new UsageError('--prices must be two numbers above 0, as in 3,15')
}

function parseApiName(text: string): string {
  if (['messages', 'responses', 'chat'].includes(text)) return text
  throw new UsageError('--api must be messages, responses or chat')
}

const HELP = `
It calls the vendor with the key in ANTHROPIC_API_KEY or OPENAI_API_KEY, which
costs money. It shows the most that it can cost, and asks first. The exit code
is 1 if a check fails.

Examples:
  garner verify --model claude-sonnet-5-5
  garner verify --model gpt-6.2-sol --base-url https://gateway.example.com/v1 --yes`

export function define(command: Command, output: Output): void {
  command
    .requiredOption('--model <id>', "one of Anthropic's or OpenAI's models")
    .option('--base-url <url>', "a gateway (default: ANTHROPIC_BASE_URL or OPENAI_BASE_URL, else the vendor's)")
    .option('--api <name>', "OpenAI's responses (default) or chat", parseApiName)
    .option('--prices <input,output>', 'US dollars per million tokens (default: the list prices)', parsePrices)
    .option('--yes', 'agree to the cost without being asked')
    .addHelpText('after', HELP)
    .action(output.showing((options) => verify(options, output)))
}
