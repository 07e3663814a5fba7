import type { Alert } from '../protocol/alerts'
import { printable } from '../util/text'
import { share } from './figures'
import { describePrice, nameSite } from './findings'

export const describeFall = ({ hit_rate_before, hit_rate_after }: Alert) =>
  `The cache hit rate fell from ${share(hit_rate_before)} to ${share(hit_rate_after)}`

function describeChange({ was, now, source, tool }: Alert): string[] {
  if (now === undefined) return []
  const line = source ? `${source.file}:${source.line}` : 'The line'
  const change = `${line} was ${JSON.stringify(was)}, and is now ${JSON.stringify(now)}.`
  return tool === undefined ? [change] : [`The tool is ${JSON.stringify(tool)}.`, change]
}

/** An alert on one line, for a log. */
export function describeAlert(alert: Alert): string {
  const { code, model, place, message, advice } = alert
  const where = `${nameSite(alert)}, on ${model}`
  const heading = `${describeFall(alert)} at ${where} (${describePrice(alert).amount}). ${code} in ${place}:`
  return printable([heading, message, ...describeChange(alert), advice].join(' '))
}

/** For the `catch` of `getAlerts`. A server of an earlier release has no such route, so its alerts are unknown. */
export function allowOlderServer(error: unknown): { alerts: null } {
  if (Object(error).status === 404) return { alerts: null }
  throw error
}
