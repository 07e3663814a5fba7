import type { Alert } from '../../../core/protocol/alerts'
import { GarnerError } from '../../../core/protocol/errors'
import type { TelemetryApi } from '../../../core/protocol/management'
import { allowOlderServer, describeFall } from '../../../core/reports/alerts'
import { formatFindings } from '../findings'
import { formatMinute } from '../output'

/** Null from a server that has no alerts. A check must not pass merely because it could not ask. */
export async function readAlerts(telemetry: TelemetryApi, isCheck = false): Promise<Alert[] | null> {
  const { alerts } = await telemetry.getAlerts().catch(allowOlderServer)
  if (alerts || !isCheck) return alerts
  const message = 'The server is of an earlier release, which raises no alerts. Upgrade it to use --check'
  throw new GarnerError(message, { code: 'NO_ALERTS' })
}

export function formatAlerts(alerts: Alert[]): string[] {
  if (alerts.length === 0) return []
  const described = alerts.map((alert) => ({
    ...alert,
    message: `${describeFall(alert)} at ${formatMinute(alert.since)} UTC. ${alert.message}`,
  }))
  return ['ALERTS', ...formatFindings(described), '']
}
