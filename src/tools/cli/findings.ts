import type { Finding } from '../../core/protocol/insights'
import { formatChange, formatSource, type ShownChange } from '../../core/reports/changes'
import { dollars, formatTags } from '../../core/reports/figures'
import { type Diagnostic, joinSections, wrapText } from './output'

/** For `Outcome.findings`, which `--json` lists among the diagnostics. */
export const toDiagnostics = (findings: Finding[]): Diagnostic[] =>
  findings.map(({ severity, ...finding }) => ({ level: severity, ...finding }))

/** A call site by its tags, or else by its hash. */
export const nameSite = ({ site, tags }: Pick<Finding, 'site' | 'tags'>) =>
  formatTags(tags) || (site ? `site ${site}` : '(no site)')

function describePrice({ severity, monthly_usd }: Finding): string {
  if (severity === 'info') return 'Garner works around it'
  return monthly_usd === null ? 'cost unknown' : `about ${dollars(monthly_usd)} a month`
}

function formatFinding(finding: Finding & ShownChange): string[] {
  const { code, message, model, place, advice } = finding
  const paragraphs = [message, `Where: ${model}, ${nameSite(finding)}: ${place}`, `Fix: ${advice}`]
  return [
    `${code}  ${describePrice(finding)}${formatSource(finding)}`,
    ...formatChange(finding),
    ...paragraphs.flatMap((text) => wrapText(text, '  ')),
  ]
}

/** The first few findings, for people. */
export function formatFindings(findings: Finding[], most = 5): string[] {
  const more = findings.length > most ? [[`And ${findings.length - most} more, which --json lists.`]] : []
  return joinSections([...findings.slice(0, most).map(formatFinding), ...more])
}
