import type { ManagementApi } from '../../../core/protocol/management'
import { readBody } from './answer'
import type { Http, Request } from './http'

/** Each management call's route. */
export function createManagementClient(http: Http): ManagementApi {
  const call = async <T>(request: Request) => readBody(await http.send(request)) as T
  const get = <T>(path: string, query?: Request['query']) => call<T>({ method: 'GET', path, query })
  const post = <T>(path: string, body: object, kind?: Request['kind']) => call<T>({ method: 'POST', path, body, kind })
  const done = () => undefined
  return {
    account: {
      get: () => get('/v1/account'),
      getUsage: () => get('/v1/account/usage'),
      listApiKeys: () => get('/v1/account/api-keys'),
      createApiKey: (name, scopes) => post('/v1/account/api-keys', { name, scopes }, 'unrepeatable'),
      revokeApiKey: (id) =>
        call({ method: 'DELETE', path: `/v1/account/api-keys/${encodeURIComponent(id)}` }).then(done),
    },
    manifest: {
      get: async (provider, model) => ({ data: await get('/v1/manifest', { provider, model }) }),
      listAll: () => get('/v1/manifests'),
      getHistory: (provider, model) => get('/v1/manifest/history', { provider, model }),
      pin: (provider, model, version) => post('/v1/manifest/pin', { provider, model, version }).then(done),
      unpin: (provider, model) => post('/v1/manifest/unpin', { provider, model }).then(done),
    },
    optimization: {
      trigger: (provider, model) => post('/v1/optimize', { provider, model }),
      getStatus: (provider, model) => get('/v1/optimize/status', { provider, model }),
      getResults: (provider, model) => get('/v1/optimize/results', { provider, model }),
    },
    telemetry: {
      getSummary: (days) => get('/v1/telemetry/summary', { days }),
      getCostBreakdown: (days, provider) => get('/v1/telemetry/cost', { days, provider }),
      getBlockFrequencies: (days, provider, model) => get('/v1/telemetry/blocks', { days, provider, model }),
      getFindings: (provider, model) => get('/v1/telemetry/findings', { provider, model }),
      getCallSites: (provider, model) => get('/v1/telemetry/sites', { provider, model }),
    },
  }
}
