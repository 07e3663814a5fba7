import type { Finding } from '../../../../core/protocol/insights'
import { describePrice, HOW_TO_TAG, hasUntaggedSite } from '../../../../core/reports/findings'
import { drawShortened, h, note, section } from '../dom'
import { drawSiteName } from './cells'

const FINDINGS_AT_FIRST = 5

function drawPrice(finding: Finding): HTMLElement {
  const { amount, basis } = describePrice(finding)
  return h(
    'p',
    { class: 'price' },
    h('b', {}, amount.charAt(0).toUpperCase() + amount.slice(1)),
    ' ',
    h('small', {}, basis),
  )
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
  return section(
    'findings',
    title,
    note("Estimates from the optimizer's latest runs, whatever the period"),
    list,
    hasUntaggedSite(findings) && note(HOW_TO_TAG),
  )
}
