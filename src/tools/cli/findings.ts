import type { Finding } from '../../core/protocol/insights'
import { formatChange, formatSource } from '../../core/reports/changes'
import { describePrice, HOW_TO_TAG, hasUntaggedSite, nameSite } from '../../core/reports/findings'
import { type Diagnostic, joinSections, wrapText } from './output'

/** For `Outcome.findings`, which `--json` lists among the diagnostics. */
export const toDiagnostics = (findings: Finding[]): Diagnostic[] =>
  findings.map(({ severity, ...finding }) => ({ level: severity, ...finding }))

export function formatFinding(finding: Finding, price = describePrice(finding)): string[] {
  const { code, message, model, place, advice } = finding
  const { amount, basis } = price
  const paragraphs = [message, `Where: ${model}, ${nameSite(finding)}: ${place}`, `Fix: ${advice}`]
  return [
    `${code}  ${amount} (${basis})${formatSource(finding)}`,
    ...formatChange(finding),
    ...paragraphs.flatMap((text) => wrapText(text, '  ')),
  ]
}

/** The first few findings, for people. */
export function formatFindings(findings: Finding[], most = 5): string[] {
  const more = findings.length > most ? [[`And ${findings.length - most} more, which --json lists.`]] : []
  const shown = findings.slice(0, most)
  const sections = shown.map((finding) => formatFinding(finding))
  const tagging = hasUntaggedSite(shown) ? [wrapText(HOW_TO_TAG)] : []
  return joinSections([...sections, ...more, ...tagging])
}
