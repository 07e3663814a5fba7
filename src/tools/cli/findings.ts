import type { Finding } from '../../core/protocol/insights'
import { dollars, formatTags } from '../../core/reports/figures'
import { type Diagnostic, wrapText } from './output'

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

/** The first few findings, for people. */
export function formatFindings(findings: Finding[], most = 5): string[] {
  const lines = findings
    .slice(0, most)
    .flatMap((finding, index) => [
      `${index + 1}. ${finding.code}: ${describePrice(finding)}`,
      ...[
        `${finding.model}, ${nameSite(finding)}: ${finding.place}`,
        finding.message,
        `Fix: ${finding.advice}`,
      ].flatMap((text) => wrapText(text, '   ')),
    ])
  return findings.length > most ? [...lines, `And ${findings.length - most} more, which --json lists.`] : lines
}
