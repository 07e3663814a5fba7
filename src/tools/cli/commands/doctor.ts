import { statSync } from 'node:fs'
import type { Command } from 'commander'
import { counted } from '../../../core/reports/figures'
import { type Check, defineCheck } from '../doctor/check'
import { checkConversations } from '../doctor/conversations'
import { checkHashSecret, checkNativeModule, checkOffSwitch, checkPriceTable, checkStorage } from '../doctor/machine'
import { checkEmbedded, checkServer } from '../doctor/service'
import { withSourceOptions } from '../options'
import { type Diagnostic, type Outcome, type Output, wrapText } from '../output'
import { findBufferPath } from '../sources/file'
import { type SourceOptions, usesServer } from '../sources/source'

const [STATUS_WIDTH, NAME_WIDTH] = [9, 15]

function formatCheck(check: Check): string[] {
  const { status, name, detail, remedy } = check
  const indent = ' '.repeat(STATUS_WIDTH + NAME_WIDTH)
  const head = (status === 'fault' ? 'FAULT' : status).padEnd(STATUS_WIDTH) + name.padEnd(NAME_WIDTH)
  return [...wrapText(detail, indent, head), ...(remedy ? wrapText(`Fix: ${remedy}`, indent) : [])]
}

const toDiagnostic = ({ name, status, detail }: Check): Diagnostic => ({
  level: status === 'fault' ? 'error' : 'warning',
  code: name.toUpperCase().replace(' ', '_'),
  message: detail,
})

async function doctor(options: SourceOptions, json: boolean): Promise<Outcome> {
  const isRemote = usesServer(options)
  const path = findBufferPath(options)
  const native = checkNativeModule(isRemote)
  const storage =
    native.status === 'ok'
      ? checkStorage(path, options.db !== undefined)
      : defineCheck('storage')('skipped', 'This needs SQLite.')
  const hasFile = ['ok', 'warning'].includes(storage.status) && Boolean(statSync(path, { throwIfNoEntry: false })?.size)
  const checks = [
    native,
    storage,
    ...(await (isRemote ? checkServer(options) : checkEmbedded(options, hasFile))),
    await checkConversations(hasFile ? path : undefined, isRemote ? options : undefined),
    checkHashSecret(process.env.GARNER_HASH_SECRET, isRemote),
    checkPriceTable(Date.now()),
    checkOffSwitch(process.env),
  ]
  const problems = checks.filter(({ status }) => status === 'warning' || status === 'fault')
  const faults = problems.filter(({ status }) => status === 'fault').length
  const verdict = `${counted(faults, 'fault')}, ${counted(problems.length - faults, 'warning')}.`
  return {
    ok: faults === 0,
    data: { mode: isRemote ? 'remote' : 'embedded', checks },
    lines: [...checks.flatMap(formatCheck), '', verdict],
    findings: problems.map(toDiagnostic),
    // The text already has each remedy under its check.
    nextActions: json ? problems.flatMap(({ remedy }) => remedy ?? []) : [],
  }
}

const HELP = `
Run it in the application's folder, with the application's environment. It
can't see options that are set in code, and it changes nothing. The exit code
is 1 for a fault, and 0 if there are only warnings.`

export function define(command: Command, output: Output): void {
  withSourceOptions(command)
    .addHelpText('after', HELP)
    .action(output.showing((options) => doctor(options, output.json)))
}
