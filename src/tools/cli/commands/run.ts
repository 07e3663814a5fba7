import type { Command } from 'commander'
import type { Finding } from '../../../core/protocol/insights'
import { counted } from '../../../core/reports/figures'
import { hasTraffic } from '../../../core/reports/sums'
import { withDeadline } from '../../../core/util/waiting'
import { describeError } from '../../../core/util/warnings'
import { GarnerView } from '../../../sdk/client/garner'
import { Instance } from '../../../sdk/client/instance'
import { type GarnerOptions, resolveSettings } from '../../../sdk/options/garner-options'
import { loadConfig } from '../../config'
import { type RunResult, runBehindProxy, StartError } from '../../run'
import { describeHandled, explainNoCall, formatRun } from '../../run/summary'
import { RunTally } from '../../run/tally'
import { toDiagnostics } from '../findings'
import { configOption, fileOption, wholeNumber } from '../options'
import { type Diagnostic, Output, printable, UsageError, warning } from '../output'
import { checkSpend } from '../report/gaps'
import { findBufferPath } from '../sources/file'

interface RunFlags {
  db?: string
  config?: string
  port?: number
}

/** The command has ended and its user is waiting, so a slow server or optimizer gets no longer than this. */
const WAIT_MS = 10_000
const TURNED_OFF = 'Garner is turned off, by GARNER_DISABLED or by "enabled" in its config file, so it counted nothing.'

const mayReplaceMarkers = (options: GarnerOptions) =>
  [options, options.defaults, ...Object.values(options.sites ?? {})].some((each) => each?.callerMarkers === 'replace')

/** A server runs its optimizer by itself. An embedded one runs now, which also lets the next run start from this one. */
async function readFindings(instance: Instance, tally: RunTally, isEmbedded: boolean): Promise<Finding[]> {
  const { optimization, telemetry } = instance.background.management
  if (tally.models.size === 0) return []
  if (isEmbedded) for (const { provider, model } of tally.models.values()) await optimization.trigger(provider, model)
  return (await telemetry.getFindings()).findings.filter((finding) => tally.concerns(finding))
}

/** A shell stops a script or a loop only if the command died of the signal, and not if it exited with its code. */
function endLike({ exitCode, signal }: RunResult, output: Output): void {
  output.exitCode = exitCode
  if (signal && ['SIGINT', 'SIGTERM', 'SIGHUP'].includes(signal))
    process.once('exit', () => process.removeAllListeners(signal).kill(process.pid, signal))
}

async function run(command: string[], { db, config, port }: RunFlags, output: Output): Promise<void> {
  const options = { ...loadConfig(config), ...(db !== undefined && { bufferPath: findBufferPath({ db }) }) }
  const { enabled, server } = resolveSettings(options, process.env)
  const { stderr, isTerminal } = output.streams
  const diagnostics: Diagnostic[] = []
  function warn(message: string) {
    // The command may be drawing on the terminal, so a warning waits for the summary.
    if (isTerminal || output.json) diagnostics.push(warning('RUN', message))
    else stderr(`${printable(message)}\n`)
  }
  const tally = new RunTally(mayReplaceMarkers(options))
  const own = { showChanges: true, ...options, logger: { warn }, onEvent: tally.add }
  const instance = new Instance(resolveSettings(own, process.env))
  const garner = new GarnerView(instance, {})
  let requests = 0
  let handled = 0
  let result: RunResult
  let findings: Finding[] = []
  try {
    const hooks = {
      onRequest: () => void requests++,
      onEdit: () => void tally.edited++,
      onHandled: () => void handled++,
    }
    result = await runBehindProxy({ command, garner, port, logger: { warn }, ...hooks })
    const unsent = await garner.flush(WAIT_MS)
    if (server && unsent > 0) warn(`The server has yet to get ${counted(unsent, 'event')}. The next run will try again`)
    else {
      findings = await withDeadline(WAIT_MS, () => readFindings(instance, tally, !server), 'awaited').catch((error) => {
        warn(`Findings could not be read: ${describeError(error)}. See garner report`)
        return []
      })
      // The search has a deadline of its own, so that a large project can't cost the findings.
      findings = (await instance.changes?.show(findings)) ?? findings
    }
  } finally {
    await garner.close()
  }

  const totals = await tally.getTotals()
  const { edited, edits, credited } = tally
  const nothingSeen = enabled ? explainNoCall(result.variables, requests, result.exitCode) : [TURNED_OFF]
  const isEmpty = !hasTraffic(totals) && handled === 0
  const lines = [
    ...(hasTraffic(totals) ? formatRun(totals, tally, findings) : []),
    ...(handled > 0 ? describeHandled(handled) : []),
  ]
  output.show({
    ok: result.exitCode === 0,
    data: { exit_code: result.exitCode, totals, edited_calls: edited, edits, credited, handled_by_program: handled },
    lines: isEmpty ? nothingSeen : lines,
    diagnostics: [...diagnostics, ...checkSpend(totals)],
    findings: isEmpty ? [warning('NO_CALLS', nothingSeen.join(' '))] : toDiagnostics(findings),
  })
  endLike(result, output)
}

export function define(command: Command, output: Output): void {
  command
    .usage('[options] -- <command...>')
    .argument('<command...>', 'the program and its arguments')
    .addOption(fileOption())
    .addOption(configOption())
    .option(
      '--port <number>',
      "the proxy's port, to name in a program's settings (default: a free one)",
      wholeNumber(0, 65_535),
    )
    .action(async (words: string[], flags: RunFlags) => {
      // Standard output is the command's, so all of Garner's goes to standard error.
      const aside = new Output({ ...output.streams, stdout: output.streams.stderr }, output.json)
      try {
        const { rawArgs } = command.parent as Command & { rawArgs: string[] }
        if (rawArgs.slice(-words.length).join('\0') !== words.join('\0')) {
          throw new UsageError('Put -- before the command, so that its options stay its own: garner run -- COMMAND')
        }
        await run(words, flags, aside)
      } catch (error) {
        aside.fail(error)
        if (error instanceof StartError) aside.exitCode = error.exitCode
      }
      output.exitCode = aside.exitCode
    })
}
