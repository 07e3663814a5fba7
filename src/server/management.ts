import * as v from 'valibot'
import type { ManagementApi, ManifestRecord } from '../core/protocol/management'
import { invoke, listArgumentNames, MANAGEMENT_CALLS } from '../core/protocol/management-calls'
import { eventSchema } from '../core/protocol/schemas'
import { createKey, listKeys, revokeKey, SCOPES } from '../service/keys'
import { MANAGEMENT, type ok } from './answers'
import { type Caller, route } from './route'

const { provider, model, event_id: version } = eventSchema.entries

/** The schemas of the required arguments and of the optional ones, by the names that the table gives them. */
const ARGS = { provider, model, version, name: v.string(), scopes: v.array(v.picklist(SCOPES)), id: v.string() }
export const FILTERS = {
  days: v.optional(v.pipe(v.string(), v.description('A number above 0. 30 unless given.'), v.transform(Number))),
  provider: v.optional(v.string()),
  model: v.optional(v.string()),
}

type Answers = typeof MANAGEMENT

/** Takes the arguments of the SDK's method, and resolves to what the OpenAPI document promises. */
type Handler<Method, Answer> = Method extends (...args: infer Args) => unknown
  ? (...args: Args) => Promise<Answer extends typeof ok ? unknown : v.InferInput<Answer & v.GenericSchema> | Response>
  : never

type Handlers = {
  [Group in keyof ManagementApi]: {
    [Name in keyof ManagementApi[Group]]: Handler<
      ManagementApi[Group][Name],
      Answers[Group][Name & keyof Answers[Group]]
    >
  }
}

async function serveManifest({ service, signer, headers }: Caller, provider: string, model: string) {
  // A proxy that compresses may weaken the tag, and a cache may send several.
  const tags = headers.get('if-none-match')?.replace(/W\/|["\s]/g, '')
  const known = tags?.split(',') ?? []
  const manifest = await service.fetchManifest(provider, model, known[0])
  const init = { headers: { etag: `"${manifest?.manifest_version ?? known[0]}"` } }
  if (manifest && !known.includes(manifest.manifest_version) && !known.includes('*')) {
    return Response.json(signer.sign(manifest), init)
  }
  return new Response(null, { ...init, status: 304 })
}

/** The caller's service, with what only a server adds: signatures and API keys. */
function createHandlers(caller: Caller): Handlers {
  const { service, account, signer, key } = caller
  const signAll = ({ manifests }: { manifests: ManifestRecord[] }) => ({ manifests: manifests.map(signer.sign) })
  return {
    ...service,
    manifest: {
      ...service.manifest,
      get: (provider, model) => serveManifest(caller, provider, model),
      listAll: () => service.manifest.listAll().then(signAll),
      getHistory: (provider, model) => service.manifest.getHistory(provider, model).then(signAll),
    },
    account: {
      ...service.account,
      get: async () => ({
        ...(await service.account.get()),
        api_key: { id: key.id, name: key.name, scopes: key.scopes },
      }),
      listApiKeys: async () => ({ api_keys: await listKeys(account) }),
      createApiKey: (name, scopes) => createKey(account, name, scopes),
      revokeApiKey: (id) => revokeKey(account, id),
    },
  }
}

export const MANAGEMENT_ROUTES = MANAGEMENT_CALLS.map((call) => {
  const { args = [], filters = [] } = call
  return route<v.ObjectEntries, v.GenericSchema>({
    ...call,
    input: Object.fromEntries([
      ...args.map((name) => [name, ARGS[name]]),
      ...filters.map((name) => [name, FILTERS[name]]),
    ]),
    answer: Object(MANAGEMENT[call.group])[call.name],
    async handle(caller, input) {
      const values = listArgumentNames(call).map((name) => input[name])
      const result = await invoke(createHandlers(caller), call, values)
      return call.result === 'nothing' ? { ok: true } : result
    },
  })
})
