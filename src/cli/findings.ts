import type { Finding } from '../protocol/insights'
import { dollars } from '../reports/figures'
import { type Diagnostic, wrapped } from './output'

/** For `Outcome.findings`, which `--json` lists among the diagnostics. */
export const findingDiagnostics = (findings: Finding[]): Diagnostic[] =>
  findings.map(({ severity, ...finding }) => ({ level: severity, ...finding }))

export const tagsInWords = (tags: Record<string, string>) =>
  Object.entries(tags)
    .map(([name, value]) => `${name}=${value}`)
    .join(', ')

/** A call site by its tags, or else by its hash. */
export const siteName = ({ site, tags }: Pick<Finding, 'site' | 'tags'>) =>
  tagsInWords(tags) || (site ? `site ${site}` : '(no site)')

function priceOf({ severity, monthly_usd }: Finding): string {
  if (severity === 'info') return 'Garner works around it'
  return monthly_usd === null ? 'cost unknown' : `about ${dollars(monthly_usd)} a month`
}

/** The first few findings, for people. */
export function findingLines(findings: Finding[], most = 5): string[] {
  const lines = findings
    .slice(0, most)
    .flatMap((finding, index) => [
      `${index + 1}. ${finding.code}: ${priceOf(finding)}`,
      ...[
        `${finding.model}, ${siteName(finding)}: ${finding.place}`,
        finding.message,
        `Fix: ${finding.advice}`,
      ].flatMap((text) => wrapped(text, '   ')),
    ])
  return findings.length > most ? [...lines, `And ${findings.length - most} more, which --json lists.`] : lines
}
