import * as v from 'valibot'
import type { ManifestRecord } from '../core/protocol/management'
import { eventSchema } from '../core/protocol/schemas'
import { createKey, listKeys, revokeKey, SCOPES } from '../service/keys'
import { addAck, addErrors, readAcks, readErrors } from '../service/worker-notes'
import * as answers from './answers'
import { type Caller, type Route, route } from './route'

const MAX_ERRORS = 100

const { provider, model, timestamp, event_id: identifier } = eventSchema.entries
const modelFields = { provider, model }
const clip = (most: number) => v.transform((text: string) => text.slice(0, most))
const clipped = (most: number) => v.pipe(v.string(), clip(most))
const filter = v.optional(v.string())
const days = v.optional(v.pipe(v.string(), v.description('A number above 0. 30 unless given.'), v.transform(Number)))

/** The service checks each event by itself, so that a bad one does not sink its batch. */
export const uncheckedEvent = v.unknown()

const done = (work: Promise<unknown>) => work.then(() => ({ ok: true }))

const signAll = async ({ signer }: Caller, list: Promise<{ manifests: ManifestRecord[] }>) => ({
  manifests: (await list).manifests.map(signer.sign),
})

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

/** Authorization, validation and the OpenAPI description all come from this table. */
export const ROUTES: Route[] = [
  route({
    endpoint: 'POST /v1/ingest',
    summary: 'Store a batch of events, each event_id once',
    scope: 'ingest',
    batch: true,
    input: { events: v.array(uncheckedEvent) },
    answer: answers.ingestResult,
    async handle({ service, checkDueWork }, { events }) {
      const result = await service.ingest(events)
      if (result.accepted > 0) checkDueWork()
      return result
    },
  }),
  route({
    endpoint: 'GET /v1/manifest',
    summary: 'The signed manifest in force: an empty one until there is traffic',
    scope: 'manifest:read',
    conditional: true,
    input: modelFields,
    answer: answers.manifest,
    handle: (caller, { provider, model }) => serveManifest(caller, provider, model),
  }),
  route({
    endpoint: 'GET /v1/manifests',
    summary: 'The manifest in force for each model',
    scope: 'manifest:read',
    answer: answers.manifests,
    handle: (caller) => signAll(caller, caller.service.manifest.listAll()),
  }),
  route({
    endpoint: 'GET /v1/manifest/history',
    summary: "A model's manifests, newest first",
    scope: 'manifest:read',
    input: modelFields,
    answer: answers.manifests,
    handle: (caller, { provider, model }) => signAll(caller, caller.service.manifest.getHistory(provider, model)),
  }),
  route({
    endpoint: 'GET /v1/manifest/public-key',
    summary: 'The Ed25519 key that verifies manifests, as SPKI PEM',
    scope: 'any',
    answer: answers.publicKey,
    handle: async ({ signer }) => ({ public_key: signer.publicKey }),
  }),
  route({
    endpoint: 'POST /v1/manifest/pin',
    summary: 'Keep a manifest from the history in force',
    scope: 'optimize',
    input: { ...modelFields, version: identifier },
    answer: answers.ok,
    handle: ({ service }, { provider, model, version }) => done(service.manifest.pin(provider, model, version)),
  }),
  route({
    endpoint: 'POST /v1/manifest/unpin',
    summary: 'Put the newest manifest back in force',
    scope: 'optimize',
    input: modelFields,
    answer: answers.ok,
    handle: ({ service }, { provider, model }) => done(service.manifest.unpin(provider, model)),
  }),
  route({
    endpoint: 'POST /v1/manifest/ack',
    summary: 'Say which manifest a worker runs',
    scope: 'manifest:read',
    input: { ...modelFields, manifest_version: clipped(256), worker_id: v.nullish(clipped(256), null) },
    answer: answers.ok,
    handle: ({ account }, ack) => done(addAck(account, ack)),
  }),
  route({
    endpoint: 'GET /v1/manifest/acks',
    summary: 'Which manifest each worker runs, newest first',
    scope: 'telemetry:read',
    input: { provider: filter, model: filter },
    answer: answers.acks,
    handle: async ({ account }, { provider, model }) => ({
      acks: (await readAcks(account)).filter(
        (ack) => (!provider || ack.provider === provider) && (!model || ack.model === model),
      ),
    }),
  }),
  route({
    endpoint: 'POST /v1/errors',
    summary: "Report the SDK's own errors",
    scope: 'ingest',
    input: {
      errors: v.pipe(
        v.array(v.object({ kind: clipped(200), message: clipped(2000), timestamp })),
        v.maxLength(MAX_ERRORS),
      ),
      sdk_version: v.nullish(clipped(64), null),
    },
    answer: answers.ok,
    handle: ({ account }, { errors, sdk_version }) => done(addErrors(account, errors, sdk_version)),
  }),
  route({
    endpoint: 'GET /v1/errors',
    summary: 'The errors that workers reported, newest first',
    scope: 'telemetry:read',
    answer: answers.workerErrors,
    handle: async ({ account }) => ({ errors: await readErrors(account) }),
  }),
  route({
    endpoint: 'POST /v1/optimize',
    summary: 'Run the optimizer now, and wait for it',
    scope: 'optimize',
    input: modelFields,
    answer: answers.status,
    handle: ({ service }, { provider, model }) => service.optimization.trigger(provider, model),
  }),
  route({
    endpoint: 'GET /v1/optimize/status',
    summary: "The state of a model's optimizer",
    scope: 'optimize',
    input: modelFields,
    answer: answers.status,
    handle: ({ service }, { provider, model }) => service.optimization.getStatus(provider, model),
  }),
  route({
    endpoint: 'GET /v1/optimize/results',
    summary: 'The latest optimizer runs, newest first',
    scope: 'optimize',
    input: modelFields,
    answer: answers.results,
    handle: ({ service }, { provider, model }) => service.optimization.getResults(provider, model),
  }),
  route({
    endpoint: 'GET /v1/telemetry/summary',
    summary: 'Calls, tokens and cost over a period',
    scope: 'telemetry:read',
    input: { days },
    answer: answers.summary,
    handle: ({ service }, { days }) => service.telemetry.getSummary(days),
  }),
  route({
    endpoint: 'GET /v1/telemetry/cost',
    summary: 'Cost by day, model, call site and tags',
    scope: 'telemetry:read',
    input: { days, provider: filter },
    answer: answers.cost,
    handle: ({ service }, { days, provider }) => service.telemetry.getCostBreakdown(days, provider),
  }),
  route({
    endpoint: 'GET /v1/telemetry/blocks',
    summary: 'The most frequent prompt blocks',
    scope: 'telemetry:read',
    input: { days, provider: filter, model: filter },
    answer: answers.blocks,
    handle: ({ service }, { days, provider, model }) => service.telemetry.getBlockFrequencies(days, provider, model),
  }),
  route({
    endpoint: 'GET /v1/telemetry/findings',
    summary: 'Avoidable costs, with advice',
    scope: 'telemetry:read',
    input: { provider: filter, model: filter },
    answer: answers.findings,
    handle: ({ service }, { provider, model }) => service.telemetry.getFindings(provider, model),
  }),
  route({
    endpoint: 'GET /v1/telemetry/sites',
    summary: "Each call site's latest prompt, as cached, stable and changing spans",
    scope: 'telemetry:read',
    input: { provider: filter, model: filter },
    answer: answers.sites,
    handle: ({ service }, { provider, model }) => service.telemetry.getCallSites(provider, model),
  }),
  route({
    endpoint: 'GET /v1/account',
    summary: 'The account, and the key that asked',
    scope: 'any',
    answer: answers.account,
    handle: async ({ service, key: { id, name, scopes } }) => ({
      ...(await service.account.get()),
      api_key: { id, name, scopes },
    }),
  }),
  route({
    endpoint: 'GET /v1/account/usage',
    summary: 'What the server holds for the account',
    scope: 'telemetry:read',
    answer: answers.usage,
    handle: ({ service }) => service.account.getUsage(),
  }),
  route({
    endpoint: 'GET /v1/account/api-keys',
    summary: "The account's keys, without their secrets",
    scope: 'admin',
    answer: answers.keys,
    handle: async ({ account }) => ({ api_keys: await listKeys(account) }),
  }),
  route({
    endpoint: 'POST /v1/account/api-keys',
    summary: 'Create a key in the account. It is shown this once',
    scope: 'admin',
    input: { name: v.string(), scopes: v.array(v.picklist(SCOPES)) },
    answer: answers.newKey,
    handle: ({ account }, { name, scopes }) => createKey(account, name, scopes),
  }),
  route({
    endpoint: 'DELETE /v1/account/api-keys/:id',
    summary: 'Revoke a key',
    scope: 'admin',
    input: { id: v.string() },
    answer: answers.ok,
    handle: ({ account }, { id }) => done(revokeKey(account, id)),
  }),
]
