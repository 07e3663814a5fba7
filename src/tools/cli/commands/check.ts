import type { Command } from 'commander'
import type { Finding } from '../../../core/protocol/insights'
import { count, counted } from '../../../core/reports/figures'
import { addCommand, addLogs } from '../../check'
import { disarm, toAnnotation } from '../../check/annotations'
import { type CheckFinding, Judge } from '../../check/judge'
import { loadConfigFile } from '../../config'
import type { AcceptedFinding } from '../../config/accepted'
import { Problems } from '../../replay/problems'
import { formatFinding, toDiagnostics } from '../findings'
import { configOption, wholeNumber } from '../options'
import { type Diagnostic, joinSections, Output, UsageError, warning } from '../output'

interface CheckFlags {
  offline?: boolean
  config?: string
  port?: number
}

/** Exit code 1 always means a fault in the prompt, so everything that keeps the check from judging has this one. */
const NOT_JUDGED = 2

const accepts = ({ code, file, place }: AcceptedFinding, finding: Finding) =>
  code === finding.code &&
  (file === undefined || file === finding.source?.file) &&
  (place === undefined || place === finding.place)

const formatFault = (fault: CheckFinding) =>
  formatFinding(fault, {
    amount: `about ${count(fault.lost_tokens)} tokens lost a call`,
    basis: counted(fault.calls, 'call'),
  })

function describeVerdict(calls: number, faults: CheckFinding[], accepted: Finding[]): string[] {
  const [first] = faults
  const found = first ? counted(faults.length, 'fault') : 'no fault'
  const others = accepted.length > 0 ? `, and ${counted(accepted.length, 'finding')} that the config file accepts` : ''
  const verdict = [`Garner checked ${counted(calls, 'call')}, and found ${found} in the prompts${others}.`]
  if (!first) return verdict
  const entry = { code: first.code, ...(first.source ? { file: first.source.file } : { place: first.place }) }
  const howToAccept = [
    `To accept ${faults.length > 1 ? 'the first' : 'it'} as known, add this to garner.config.json:`,
    `  "acceptedFindings": [${JSON.stringify(entry)}]`,
  ]
  return joinSections([verdict, ...faults.map(formatFault), howToAccept])
}

async function check(words: string[], isCommand: boolean, flags: CheckFlags, json: boolean, problems: Problems) {
  const { acceptedFindings = [], ...options } = loadConfigFile(flags.config)
  const judge = new Judge(options)
  if (isCommand) {
    await addCommand(judge, {
      command: words,
      isOffline: !!flags.offline,
      port: flags.port,
      // The first run would use up standard input, so neither gets it.
      stdio: ['ignore', json ? 2 : 1, 2],
      warn: (message) => problems.note('RUN', message),
    })
  } else await addLogs(judge, words, problems)

  const findings = await judge.listFindings(isCommand ? [] : words)
  const accepted = findings.filter((finding) => acceptedFindings.some((entry) => accepts(entry, finding)))
  const faults = findings.filter((finding) => !accepted.includes(finding))
  return { calls: judge.calls, faults, accepted, notes: judge.notes }
}

const HELP = `
It exits with 1 on a fault in a prompt, 0 on none, and 2 if the command failed or made no call.
Without --offline, both runs make real calls. Your Garner data is left alone.

Examples:
  garner check --offline -- npm test
  garner check -- python app.py
  garner check calls.jsonl`

export function define(command: Command, output: Output): void {
  command
    .usage('[options] -- <command...>\n       garner check [options] <logs...>')
    .argument('<command or logs...>', 'a program and its arguments, or log files and folders')
    .option('--offline', 'answer each call with a placeholder, so that no key is needed')
    .addOption(configOption())
    .option('--port <number>', "the proxy's port, as for garner run", wholeNumber(0, 65_535))
    .addHelpText('after', HELP)
    .action(async (words: string[], flags: CheckFlags) => {
      const { streams, json } = output
      const isOnGitHub = process.env.GITHUB_ACTIONS === 'true'
      const stdout = (text: string) => streams.stdout(disarm(text))
      const stderr = (text: string) => streams.stderr(disarm(text))
      const shown = new Output(isOnGitHub ? { stdout, stderr } : streams, json)
      const problems = new Problems()
      const listWarnings = (): Diagnostic[] => problems.warnings.map((each) => ({ level: 'warning', ...each }))
      try {
        const { rawArgs } = command.parent as Command & { rawArgs: string[] }
        const isCommand = rawArgs.includes('--')
        const isMixed = isCommand && rawArgs.length - rawArgs.indexOf('--') - 1 !== words.length
        if (isMixed) throw new UsageError('Give either logs or a command after --, and not both')
        if (!isCommand && (flags.offline || flags.port !== undefined))
          throw new UsageError('Put -- before the command, as in garner check --offline -- npm test')
        const { calls, faults, accepted, notes } = await check(words, isCommand, flags, json, problems)
        shown.show({
          ok: faults.length === 0,
          data: { calls, faults: faults.length, accepted: accepted.length },
          lines: describeVerdict(calls, faults, accepted),
          diagnostics: [...listWarnings(), ...notes.map((note) => warning('NOT_COMPARED', note))],
          findings: toDiagnostics([...faults, ...accepted.map((each): Finding => ({ ...each, severity: 'info' }))]),
        })
        // The runner reads both streams, and with --json standard output holds the JSON alone.
        const annotate = json ? streams.stderr : streams.stdout
        if (isOnGitHub) for (const fault of faults) annotate(toAnnotation(fault, process.env.GITHUB_WORKSPACE))
        output.exitCode = shown.exitCode
      } catch (error) {
        shown.fail(error, listWarnings())
        output.exitCode = NOT_JUDGED
      }
    })
}
