import type { Alert } from '../../core/protocol/alerts'
import { describeAlert } from '../../core/reports/alerts'
import { attempt } from '../../core/util/guard'
import { waitAtMost } from '../../core/util/waiting'
import type { Warn } from '../../core/util/warnings'
import type { ChangeLog } from '../changes'

/** A hook may itself await `flush`, which would then wait for the hook without end. */
const LONGEST_WAIT_MS = 5000

/** An `onAlert` for which no source is searched. */
export function ignoreAlert(): void {}

export interface AlertOptions {
  onAlert?: ((alert: Alert) => unknown) | undefined
  warn: Warn
  changes?: ChangeLog | undefined
}

/** Hands the alerts that the service raised to `onAlert`, or else to the log. Delivery of events never waits for it. */
export class AlertTeller {
  private readonly underWay = new Set<Promise<void>>()

  constructor(
    private readonly options: AlertOptions,
    private readonly onError: (error: unknown) => void,
  ) {}

  tell(alerts: Alert[]): void {
    if (this.options.onAlert === ignoreAlert) return
    for (const alert of alerts) {
      const told = this.tellOne(alert).finally(() => this.underWay.delete(told))
      this.underWay.add(told)
    }
  }

  /** Lets a hook finish its request before a short-lived process ends. */
  async settle(timeoutMs: number): Promise<void> {
    if (this.underWay.size > 0) await waitAtMost(Math.min(timeoutMs, LONGEST_WAIT_MS), Promise.all(this.underWay))
  }

  private async tellOne(raised: Alert): Promise<void> {
    const { onAlert, warn, changes } = this.options
    let alert = raised
    const log = () => warn('collapse', describeAlert(alert))
    try {
      if (changes) [alert = raised] = await changes.show([raised])
      await (onAlert ? onAlert(alert) : log())
    } catch (error) {
      this.onError(error)
      // The alert is raised only once, so it must not be lost with the hook.
      attempt(log)
    }
  }
}
