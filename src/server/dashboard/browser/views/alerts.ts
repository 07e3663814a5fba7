import type { Alert } from '../../../../core/protocol/alerts'
import { describeFall } from '../../../../core/reports/alerts'
import { counted } from '../../../../core/reports/figures'
import { drawShortened, h, note, section } from '../dom'
import { drawFinding } from './findings'

const ALERTS_AT_FIRST = 3

function drawAlert(alert: Alert): HTMLElement {
  const row = drawFinding(alert)
  row.firstElementChild?.prepend(h('p', { class: 'fall' }, describeFall(alert)))
  return row
}

/** The banner, or nothing while no alert stands. */
export function drawAlerts(alerts: Alert[]): HTMLElement[] {
  if (alerts.length === 0) return []
  const list = drawShortened(alerts, ALERTS_AT_FIRST, (shown) => h('ul', { class: 'rows' }, ...shown.map(drawAlert)))
  const title = `Alert: costs have jumped at ${counted(alerts.length, 'call site')}`
  const banner = section('alerts', title, note('Shown until the site recovers or goes quiet'), list)
  banner.setAttribute('role', 'alert')
  return [banner]
}
