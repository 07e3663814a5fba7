import type { ManagementApi } from '../../core/protocol/management'

/** Runs one management call. `changes` names the model whose manifest the call may change. */
export type RunManaged = <T>(
  call: (api: ManagementApi) => Promise<T>,
  changes?: { provider: string; model: string },
) => Promise<T>

export function wrapManagement(run: RunManaged): ManagementApi {
  return {
    account: {
      get: () => run((api) => api.account.get()),
      getUsage: () => run((api) => api.account.getUsage()),
      listApiKeys: () => run((api) => api.account.listApiKeys()),
      createApiKey: (...args) => run((api) => api.account.createApiKey(...args)),
      revokeApiKey: (id) => run((api) => api.account.revokeApiKey(id)),
    },
    manifest: {
      get: (...args) => run((api) => api.manifest.get(...args)),
      listAll: () => run((api) => api.manifest.listAll()),
      getHistory: (...args) => run((api) => api.manifest.getHistory(...args)),
      pin: (provider, model, version) => run((api) => api.manifest.pin(provider, model, version), { provider, model }),
      unpin: (provider, model) => run((api) => api.manifest.unpin(provider, model), { provider, model }),
    },
    optimization: {
      trigger: (provider, model) => run((api) => api.optimization.trigger(provider, model), { provider, model }),
      getStatus: (...args) => run((api) => api.optimization.getStatus(...args)),
      getResults: (...args) => run((api) => api.optimization.getResults(...args)),
    },
    telemetry: {
      getSummary: (days) => run((api) => api.telemetry.getSummary(days)),
      getCostBreakdown: (...args) => run((api) => api.telemetry.getCostBreakdown(...args)),
      getBlockFrequencies: (...args) => run((api) => api.telemetry.getBlockFrequencies(...args)),
      getFindings: (...args) => run((api) => api.telemetry.getFindings(...args)),
      getCallSites: (...args) => run((api) => api.telemetry.getCallSites(...args)),
    },
  }
}
