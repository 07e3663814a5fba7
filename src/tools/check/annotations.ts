// GitHub Actions shows a "workflow command" that a step prints as a note on that line of the pull request.

import { relative, resolve, sep } from 'node:path'
import type { Finding } from '../../core/protocol/insights'
import { formatChange } from '../../core/reports/changes'
import { printable } from '../../core/util/text'

const escapeData = (text: string) => printable(text.replace(/[%\r\n]/g, encodeURIComponent))
const escapeProperty = (text: string) => escapeData(text).replace(/[:,]/g, encodeURIComponent)

/** `workspace` is the repository's root, from which GitHub reads paths. */
export function toAnnotation(finding: Finding, workspace = '.'): string {
  const { code, message, advice, source } = finding
  const file = source && relative(workspace, resolve(source.file)).replaceAll(sep, '/')
  const place = file ? `file=${escapeProperty(file)},line=${source.line},` : ''
  const change = formatChange(finding).map((line) => line.trimStart())
  return `::error ${place}title=${code}::${escapeData([message, ...change, `Fix: ${advice}`].join('\n'))}\n`
}

/** The runner also obeys `##[name]` anywhere in a line, and `::name::` at its start, so a prompt's text could command it. */
export const disarm = (text: string) => text.replaceAll('##[', '##\\u005b').replace(/^(\s*):(?=:)/gm, '$1\\u003a')
