import { setTimeout } from 'node:timers/promises'
import { describeAlert } from '../core/reports/alerts'
import { describeError } from '../core/util/warnings'
import type { AccountScope } from '../service/account'
import { listAccounts, type StoreScope } from '../service/accounts'
import { type AccountService, createService } from '../service/service'
import type { Log } from './log'
import type { Metrics } from './metrics'

/** Larger than in embedded mode: a server can block its event loop for longer in return for fewer statements. */
const CHUNK_EVENTS = 125
/** Work also falls due as time passes, or through another replica, so every account is checked this often. */
const SCHEDULE_ALL_MS = 30_000
/** The pause between passes over the accounts, so that steady traffic does not cause constant checks. */
const REST_MS = 200

export interface Tenant {
  account: AccountScope
  service: AccountService
}

/** Each account's service, and the work that falls due in them: one optimizer run or sweep at a time. */
export class Tenants {
  private readonly tenants = new Map<string, Tenant>()
  private readonly waiting = new Set<string>()
  private readonly closing = new AbortController()
  private readonly timer = setInterval(() => this.scheduleAll(), SCHEDULE_ALL_MS).unref()
  private listing: Promise<void> | undefined
  private working: Promise<void> | undefined

  constructor(
    private readonly store: StoreScope,
    private readonly idsKept: number,
    private readonly log: Log,
    private readonly metrics: Metrics,
  ) {
    this.scheduleAll()
  }

  get(accountId: string): Tenant {
    let tenant = this.tenants.get(accountId)
    if (!tenant) {
      const account = { ...this.store, accountId }
      const onError = this.reporter('An optimizer run failed', accountId)
      const { countBatch: onBatch, countRun: onRun } = this.metrics
      const service = createService(account, {
        onError,
        onBatch,
        onRun,
        onAlert: (alert) => {
          this.metrics.countAlert()
          this.log('warn', describeAlert(alert), { account_id: accountId })
        },
        idsKept: this.idsKept,
        chunkEvents: CHUNK_EVENTS,
      })
      tenant = { account, service }
      this.tenants.set(accountId, tenant)
    }
    return tenant
  }

  /** Queues the account, so that any optimizer run or sweep that is due in it happens soon. */
  scheduleWork(accountId: string): void {
    if (this.closing.signal.aborted) return
    this.waiting.add(accountId)
    this.working ??= this.work()
  }

  async close(): Promise<void> {
    this.closing.abort()
    clearInterval(this.timer)
    const services = [...this.tenants.values()].map(({ service }) => service.close())
    await Promise.all([...services, this.listing, this.working])
  }

  private reporter(what: string, account_id?: string) {
    return (error: unknown) => this.log('error', `${what}: ${describeError(error)}`, { account_id })
  }

  private scheduleAll(): void {
    this.listing = listAccounts(this.store.db).then((accounts) => {
      for (const { id } of accounts) this.scheduleWork(id)
    }, this.reporter('Cannot list the accounts'))
  }

  private async work(): Promise<void> {
    const { signal } = this.closing
    while (this.waiting.size > 0 && !signal.aborted) {
      for (const accountId of [...this.waiting]) {
        if (signal.aborted) break
        this.waiting.delete(accountId)
        await this.get(accountId).service.runDueWork().catch(this.reporter('Background work failed', accountId))
      }
      await setTimeout(REST_MS, undefined, { signal, ref: false }).catch(() => {})
    }
    this.working = undefined
  }
}
