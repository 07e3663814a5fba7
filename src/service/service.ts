import type { AccountApi, IngestResult, ManagementApi } from '../core/protocol/management'
import type { CacheManifest } from '../core/protocol/manifest'
import { listOptionSavings } from '../core/reports/observed'
import { createQueue } from '../core/util/serialize'
import { type AccountScope, filterByModel, getAccount, getAccountUsage, listModels } from './account'
import type { ModelRow } from './database/tables'
import { type IngestOptions, ingest } from './ingest'
import { checkModelKey, createManifestApi, readIfChanged } from './manifests'
import { Postponements } from './postponements'
import { createTelemetryApi } from './reports'
import { sweepIfDue } from './retention'
import { completeInsights, type RunOptions, runLeased } from './run'
import { isDue, readResults, readStatus, takeLease } from './run-state'

interface ServiceOptions extends Omit<RunOptions, 'signal' | 'findings'>, IngestOptions {
  /**
   * Saves CPU in an application's process: findings are computed only on request, and optimizer runs that would gain
   * nothing are postponed. A server leaves this off, so that it can answer for many models without delay.
   */
  defersWork?: boolean
}

/** Everything that one account can ask of the service, apart from keys. */
export interface AccountService extends Omit<ManagementApi, 'account'> {
  account: Pick<AccountApi, 'get' | 'getUsage'>
  ingest(events: unknown): Promise<IngestResult>
  fetchManifest(provider: string, model: string, knownVersion?: string): Promise<CacheManifest | undefined>
  /** Resolves to the models whose manifest in force changed. */
  runDueWork(): Promise<{ provider: string; model: string }[]>
  /** Abandons a run in progress and waits for writes in progress. The database stays open. */
  close(): Promise<void>
}

export function createService(scope: AccountScope, options: ServiceOptions): AccountService {
  const closing = new AbortController()
  const { defersWork } = options
  const runOptions = { ...options, signal: closing.signal }
  const scheduledRun: RunOptions = { ...runOptions, findings: defersWork ? 'later' : 'now' }
  const ingests = new Set<Promise<unknown>>()
  // Background jobs run one at a time, so a caller who arrives during one also sees its result.
  const enqueue = createQueue()
  const postponements = new Postponements(scope)
  const telemetry = createTelemetryApi(scope)
  /** The models whose manifest in force has changed since `runDueWork` last said so. */
  const changed = new Map<string, { provider: string; model: string }>()

  async function runIfDue(row: ModelRow): Promise<void> {
    const { provider, model } = row
    const leased = await takeLease(scope, row, 'if-due')
    if (leased && (await runLeased(scope, leased, scheduledRun)))
      changed.set(`${provider} ${model}`, { provider, model })
  }

  async function runDueWork() {
    if (closing.signal.aborted) return []
    await sweepIfDue(scope)
    for (const row of await listModels(scope)) {
      if (closing.signal.aborted || !isDue(row, scope.now())) continue
      if (!(defersWork && (await postponements.tryPostpone(row)))) await runIfDue(row)
    }
    const models = [...changed.values()]
    changed.clear()
    return models
  }

  async function catchUp(row: ModelRow): Promise<void> {
    if (postponements.has(row)) await runIfDue(row)
    await completeInsights(scope, row, closing.signal)
  }

  /** Wraps a read of findings so that deferred work is done first, and the findings are never stale. */
  const afterCatchingUp =
    <T>(read: (provider?: string, model?: string) => Promise<T>) =>
    async (provider?: string, model?: string) => {
      const rows = defersWork ? filterByModel(await listModels(scope), provider, model) : []
      for (const row of rows) await enqueue(() => catchUp(row))
      return read(provider, model)
    }

  const getFindings = afterCatchingUp(telemetry.getFindings)

  return {
    account: { get: () => getAccount(scope), getUsage: () => getAccountUsage(scope) },
    manifest: createManifestApi(scope),
    telemetry: {
      ...telemetry,
      async getSummary(days) {
        const summary = await telemetry.getSummary(days)
        if (!summary.observed) return summary
        return { ...summary, option_savings: listOptionSavings((await getFindings()).findings) }
      },
      getFindings,
      async getAlerts(provider, model) {
        // Findings reprice alerts. They are slow to list, and as a rule no alert stands.
        const standing = await telemetry.getAlerts(provider, model)
        return standing.alerts.length > 0 ? afterCatchingUp(telemetry.getAlerts)(provider, model) : standing
      },
      getCallSites: afterCatchingUp(telemetry.getCallSites),
    },
    optimization: {
      trigger: (provider, model) =>
        enqueue(async () => {
          const key = checkModelKey(scope, provider, model)
          const leased = await takeLease(scope, key, 'now')
          if (leased) await runLeased(scope, leased, runOptions)
          return readStatus(scope, key)
        }),
      getStatus: async (provider, model) => readStatus(scope, checkModelKey(scope, provider, model)),
      getResults: async (provider, model) => ({
        results: await readResults(scope.db, checkModelKey(scope, provider, model)),
      }),
    },
    ingest(events) {
      const result = ingest(scope, events, options).finally(() => ingests.delete(result))
      ingests.add(result)
      return result
    },
    fetchManifest: async (provider, model, knownVersion) =>
      readIfChanged(scope.db, checkModelKey(scope, provider, model), knownVersion),
    runDueWork: () => enqueue(runDueWork),
    async close() {
      closing.abort()
      await Promise.allSettled([enqueue(async () => {}), ...ingests])
    },
  }
}
