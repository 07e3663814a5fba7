import type { Finding } from '../../../../core/protocol/insights'
import { counted, dollars } from '../../../../core/reports/figures'
import { drawShortened, h, note, section } from '../dom'
import { drawSiteName } from './cells'

const FINDINGS_AT_FIRST = 5

function drawPrice({ code, severity, monthly_usd, observed_usd, observed_hours }: Finding): HTMLElement {
  const hours = counted(Math.round(observed_hours), 'hour')
  const [amount, detail] =
    severity === 'info'
      ? ['No cost', 'Garner works around it']
      : monthly_usd === null
        ? ['Cost unknown', code === 'THOUGHT_DROPPED' ? 'reasoning was lost' : 'the model has no known price']
        : [`${dollars(monthly_usd)} a month`, `from ${dollars(observed_usd)} in ${hours}`]
  return h('p', { class: 'price' }, h('b', {}, amount), ' ', h('small', {}, detail))
}

export const drawFinding = (finding: Finding) =>
  h(
    'li',
    { class: finding.severity },
    h(
      'div',
      {},
      h('h3', {}, finding.message),
      h('p', {}, finding.advice),
      h('p', { class: 'where' }, h('code', {}, finding.code), ' ', drawSiteName(finding), ` · ${finding.place}`),
    ),
    drawPrice(finding),
  )

export function drawFindings(findings: Finding[], hasRun: boolean): HTMLElement {
  const title = 'What is still wasted'
  if (findings.length === 0) {
    const nothing = hasRun ? 'The optimizer found no avoidable cost.' : 'Findings appear once the optimizer has run.'
    return section('findings', title, null, note(nothing))
  }
  const list = drawShortened(findings, FINDINGS_AT_FIRST, (shown) =>
    h('ul', { class: 'rows' }, ...shown.map(drawFinding)),
  )
  return section('findings', title, note("Estimates from the optimizer's latest runs, whatever the period"), list)
}
