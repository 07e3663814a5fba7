import type { Json } from '../util/json'
import type { ApiKeyScope, ManagementApi } from './management'

// The one table of the management API. `g.account` and its siblings, the HTTP clients, the server's routes and the
// OpenAPI document are all derived from it. The SDK imports it, so schemas stay in the server.

/** What every route of the server declares. */
export interface Operation {
  endpoint: `${'GET' | 'POST' | 'DELETE'} /${string}`
  /** One line for the OpenAPI document. */
  summary: string
  /** The scope that the key must have. `any` accepts every valid key. */
  scope: ApiKeyScope | 'any'
  /** Whether the answer has an ETag, and is 304 to a matching `If-None-Match`. */
  conditional?: boolean
}

interface Row extends Operation {
  /** The field names of the method's required arguments, in order. */
  args?: ('provider' | 'model' | 'version' | 'name' | 'scopes' | 'id')[]
  /** The field names of the optional arguments that follow them. */
  filters?: ('days' | 'provider' | 'model')[]
  /** The method resolves to the answer's body, unless it resolves to `nothing` or wraps the body in `{ data }`. */
  result?: 'nothing' | 'data'
  /** The call may change the manifest of the model that its first two arguments name. */
  changesManifest?: boolean
  /** Sending the request twice would act twice, so it is retried only if it never reached the server. */
  unrepeatable?: boolean
}

const TABLE: { [Group in keyof ManagementApi]: Record<keyof ManagementApi[Group], Row> } = {
  manifest: {
    get: {
      endpoint: 'GET /v1/manifest',
      summary: 'The signed manifest in force: an empty one until there is traffic',
      scope: 'manifest:read',
      args: ['provider', 'model'],
      result: 'data',
      conditional: true,
    },
    listAll: { endpoint: 'GET /v1/manifests', summary: 'The manifest in force for each model', scope: 'manifest:read' },
    getHistory: {
      endpoint: 'GET /v1/manifest/history',
      summary: "A model's manifests, newest first",
      scope: 'manifest:read',
      args: ['provider', 'model'],
    },
    pin: {
      endpoint: 'POST /v1/manifest/pin',
      summary: 'Keep a manifest from the history in force',
      scope: 'optimize',
      args: ['provider', 'model', 'version'],
      result: 'nothing',
      changesManifest: true,
    },
    unpin: {
      endpoint: 'POST /v1/manifest/unpin',
      summary: 'Put the newest manifest back in force',
      scope: 'optimize',
      args: ['provider', 'model'],
      result: 'nothing',
      changesManifest: true,
    },
  },
  optimization: {
    trigger: {
      endpoint: 'POST /v1/optimize',
      summary: 'Run the optimizer now, and wait for it',
      scope: 'optimize',
      args: ['provider', 'model'],
      changesManifest: true,
    },
    getStatus: {
      endpoint: 'GET /v1/optimize/status',
      summary: "The state of a model's optimizer",
      scope: 'optimize',
      args: ['provider', 'model'],
    },
    getResults: {
      endpoint: 'GET /v1/optimize/results',
      summary: 'The latest optimizer runs, newest first',
      scope: 'optimize',
      args: ['provider', 'model'],
    },
  },
  telemetry: {
    getSummary: {
      endpoint: 'GET /v1/telemetry/summary',
      summary: 'Calls, tokens and cost over a period',
      scope: 'telemetry:read',
      filters: ['days'],
    },
    getCostBreakdown: {
      endpoint: 'GET /v1/telemetry/cost',
      summary: 'Cost by day, model, call site and tags',
      scope: 'telemetry:read',
      filters: ['days', 'provider'],
    },
    getBlockFrequencies: {
      endpoint: 'GET /v1/telemetry/blocks',
      summary: 'The most frequent prompt blocks',
      scope: 'telemetry:read',
      filters: ['days', 'provider', 'model'],
    },
    getFindings: {
      endpoint: 'GET /v1/telemetry/findings',
      summary: 'Avoidable costs, with advice',
      scope: 'telemetry:read',
      filters: ['provider', 'model'],
    },
    getAlerts: {
      endpoint: 'GET /v1/telemetry/alerts',
      summary: 'Call sites whose cost per prompt token has jumped and is still up',
      scope: 'telemetry:read',
      filters: ['provider', 'model'],
    },
    getCallSites: {
      endpoint: 'GET /v1/telemetry/sites',
      summary: "Each call site's latest prompt, as cached, stable and changing spans",
      scope: 'telemetry:read',
      filters: ['provider', 'model'],
    },
  },
  account: {
    get: { endpoint: 'GET /v1/account', summary: 'The account, and the key that asked', scope: 'any' },
    getUsage: {
      endpoint: 'GET /v1/account/usage',
      summary: 'What the server holds for the account',
      scope: 'telemetry:read',
    },
    listApiKeys: {
      endpoint: 'GET /v1/account/api-keys',
      summary: "The account's keys, without their secrets",
      scope: 'admin',
    },
    createApiKey: {
      endpoint: 'POST /v1/account/api-keys',
      summary: 'Create a key in the account. It is shown this once',
      scope: 'admin',
      args: ['name', 'scopes'],
      unrepeatable: true,
    },
    revokeApiKey: {
      endpoint: 'DELETE /v1/account/api-keys/:id',
      summary: 'Revoke a key',
      scope: 'admin',
      args: ['id'],
      result: 'nothing',
    },
  },
}

export const splitEndpoint = (endpoint: Operation['endpoint']) =>
  endpoint.split(' ') as [method: 'GET' | 'POST' | 'DELETE', path: string]

/** A row of the table, with the method that it describes: `g[group][name]`. */
export interface ManagementCall extends Row {
  group: keyof ManagementApi
  name: string
}

export const MANAGEMENT_CALLS = Object.entries(TABLE).flatMap(([group, rows]) =>
  Object.entries(rows).map(([name, row]) => ({ ...row, group, name }) as ManagementCall),
)

export const listArgumentNames = ({ args = [], filters = [] }: Row) => [...args, ...filters]

/** Builds the whole API from one function that carries out any of its calls. */
export function createManagementApi(run: (call: ManagementCall, args: unknown[]) => Promise<unknown>): ManagementApi {
  const api: Record<string, Json> = {}
  for (const call of MANAGEMENT_CALLS) {
    api[call.group] = { ...api[call.group], [call.name]: (...args: unknown[]) => run(call, args) }
  }
  return api as unknown as ManagementApi
}

/** Calls the method of `api` that a row describes. */
export const invoke = (api: Record<keyof ManagementApi, object>, { group, name }: ManagementCall, args: unknown[]) =>
  Object(api[group])[name](...args) as Promise<unknown>

export interface ManagementRequest {
  method: 'GET' | 'POST' | 'DELETE'
  path: string
  query?: Json
  body?: Json
  kind?: 'unrepeatable'
}

/** The API over HTTP. `send` resolves to the body of a successful answer, and rejects on any other. */
export const createHttpClient = (send: (request: ManagementRequest) => Promise<unknown>) =>
  createManagementApi(async (call, args) => {
    const [method, pattern] = splitEndpoint(call.endpoint)
    const fields = Object.fromEntries(listArgumentNames(call).map((name, index) => [name, args[index]]))
    const answer = await send({
      method,
      path: pattern.replace(/:(\w+)/, (_, name) => encodeURIComponent(String(fields[name]))),
      query: method === 'GET' ? fields : undefined,
      body: method === 'POST' ? fields : undefined,
      kind: call.unrepeatable ? 'unrepeatable' : undefined,
    })
    if (call.result === 'nothing') return undefined
    return call.result === 'data' ? { data: answer } : answer
  })

/** Gives "?name=value" for the fields that have a value, or nothing if none has. */
export function toQueryString(query: Json = {}): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== null)
  const text = new URLSearchParams(given.map(([name, value]): [string, string] => [name, String(value)])).toString()
  return text && `?${text}`
}
