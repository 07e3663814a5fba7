import { allowOlderServer, describeAlert } from '../../../core/reports/alerts'
import type { Source } from '../sources/source'
import { type Check, defineCheck } from './check'

const ALERTS_NAMED = 3

export const alertsCheck = defineCheck('alerts')

export async function checkAlerts(source: Source): Promise<Check> {
  const { alerts } = await source.telemetry.getAlerts().catch(allowOlderServer)
  if (!alerts) return alertsCheck('skipped', 'The server is of an earlier release, which raises no alerts.')
  if (alerts.length === 0) return alertsCheck('ok', "No call site's hit rate has collapsed.")
  const named = alerts.slice(0, ALERTS_NAMED).map(describeAlert)
  const more = alerts.length > ALERTS_NAMED ? [`${alerts.length - ALERTS_NAMED} more alerts stand.`] : []
  return alertsCheck('fault', [...named, ...more].join(' '), 'Run garner report for the cost and the change to make.')
}
