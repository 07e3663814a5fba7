import * as v from 'valibot'
import { eventSchema } from '../core/protocol/schemas'
import { filterByModel } from '../service/account'
import { addAck, addErrors, readAcks, readErrors } from '../service/worker-notes'
import * as answers from './answers'
import { FILTERS, MANAGEMENT_ROUTES } from './management'
import { type Route, route } from './route'

const MAX_ERRORS = 100

const { provider, model, timestamp } = eventSchema.entries
const clip = (most: number) => v.transform((text: string) => text.slice(0, most))
const clipped = (most: number) => v.pipe(v.string(), clip(most))

/** The service checks each event separately, so that one bad event does not fail its whole batch. */
export const uncheckedEvent = v.unknown()

const done = (work: Promise<unknown>) => work.then(() => ({ ok: true }))

/** Every route: the management API's, and those that the SDK has no public method for. */
export const ROUTES: Route[] = [
  ...MANAGEMENT_ROUTES,
  route({
    endpoint: 'POST /v1/ingest',
    summary: 'Store a batch of events, each event_id once',
    scope: 'ingest',
    batch: true,
    input: { events: v.array(uncheckedEvent) },
    answer: answers.ingestResult,
    async handle({ service, scheduleWork }, { events }) {
      const result = await service.ingest(events)
      if (result.accepted > 0) scheduleWork()
      return result
    },
  }),
  route({
    endpoint: 'GET /v1/manifest/public-key',
    summary: 'The Ed25519 key that verifies manifests, as SPKI PEM',
    scope: 'any',
    answer: answers.publicKey,
    handle: async ({ signer }) => ({ public_key: signer.publicKey }),
  }),
  route({
    endpoint: 'POST /v1/manifest/ack',
    summary: 'Say which manifest a worker runs',
    scope: 'manifest:read',
    input: { provider, model, manifest_version: clipped(256), worker_id: v.nullish(clipped(256), null) },
    answer: answers.ok,
    handle: ({ account }, ack) => done(addAck(account, ack)),
  }),
  route({
    endpoint: 'GET /v1/manifest/acks',
    summary: 'Which manifest each worker runs, newest first',
    scope: 'telemetry:read',
    input: { provider: FILTERS.provider, model: FILTERS.model },
    answer: answers.acks,
    handle: async ({ account }, { provider, model }) => ({
      acks: filterByModel(await readAcks(account), provider, model),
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
]
