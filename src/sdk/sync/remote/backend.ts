import { randomUUID } from 'node:crypto'
import { GarnerError } from '../../../core/protocol/errors'
import type { IngestResult } from '../../../core/protocol/management'
import { createHttpClient } from '../../../core/protocol/management-calls'
import type { Server, UnusableServer } from '../../options/server'
import type { Backend } from '../backend'
import type { CircuitBreaker, CircuitBreakers } from '../circuit-breaker'
import { UNPROVEN_REFUSAL } from '../sender'
import { type Answer, badAnswer, readBody } from './answer'
import type { ClockCheck } from './clock-check'
import type { ErrorReport } from './error-reports'
import { Http } from './http'
import { openTransport } from './transport'

export interface RemoteBackend extends Backend {
  /** Every manifest in force in the account, not yet validated. It makes one short try. */
  fetchManifests(): Promise<unknown[]>
  /** Tells the server which version this worker runs. */
  acknowledge(provider: string, model: string, version: string): Promise<void>
  reportErrors(errors: ErrorReport[]): Promise<void>
}

const ENTITY_TAG = /^[\x21\x23-\x7e]+$/

const REFUSAL_CODES: Record<number, string> = { 400: 'BAD_REQUEST', 413: 'PAYLOAD_TOO_LARGE', 422: 'UNPROCESSABLE' }
/** Matches the message that every release of the server gives for a limit: "The body is larger than 8388608 bytes". */
const OVER_A_LIMIT = /^The body [a-z ]+ than \d+ [a-z]/

const isRejection = (item: unknown) => Number.isInteger(Object(item).index) && typeof Object(item).reason === 'string'

/** Events are deleted once this succeeds, so a gateway's own page must not be mistaken for the server's answer. */
function readIngestResult(answer: Answer): IngestResult {
  const { status, errorCode, errorMessage = '' } = answer
  const hasOwnCode = errorCode !== undefined && errorCode === REFUSAL_CODES[status]
  // A gateway may answer with the same codes, and a body may be damaged in transit. So a refusal is trusted only if it
  // is in the server's own words for a limit. After any other, the events are kept.
  if ((hasOwnCode || status === 413) && !(hasOwnCode && OVER_A_LIMIT.test(errorMessage))) {
    const message = `HTTP ${status}${errorMessage && `, ${errorMessage}`}`
    throw new GarnerError(message, { code: UNPROVEN_REFUSAL, status })
  }
  const { accepted, duplicates = 0, rejected = [], alerts } = readBody(answer)
  const isResult = typeof accepted === 'number' && typeof duplicates === 'number' && Array.isArray(rejected)
  if (!isResult || !rejected.every(isRejection)) throw badAnswer(answer.status)
  return { accepted, duplicates, rejected, ...(Array.isArray(alerts) && { alerts }) }
}

/** The service behind HTTP. Loads and opens nothing until the first request. */
export function createRemoteBackend(
  server: Server | UnusableServer,
  checkClock: ClockCheck,
  { sendBreaker, refreshBreaker }: CircuitBreakers,
): RemoteBackend {
  const http = new Http(server, openTransport, checkClock)
  // Workers allow nothing random at module scope, where a Garner is usually made.
  let workerId: string | undefined
  const notify = async (path: string, body: object, breaker: CircuitBreaker) =>
    void (await http.fetchJson({ method: 'POST', path, body, kind: 'notice', breaker }))
  return {
    ...createHttpClient(http.fetchJson),
    async ingest(events) {
      const request = { method: 'POST', path: '/v1/ingest', body: { events }, kind: 'background' } as const
      return readIngestResult(await http.send({ ...request, breaker: sendBreaker }))
    },
    async fetchManifests() {
      const answer = await http.send({ method: 'GET', path: '/v1/manifests', kind: 'notice' })
      const { manifests } = readBody(answer)
      if (!Array.isArray(manifests)) throw badAnswer(answer.status)
      return manifests
    },
    async fetchManifest(provider, model, known) {
      const headers = known && ENTITY_TAG.test(known) ? { 'if-none-match': `"${known}"` } : undefined
      const answer = await http.send({
        method: 'GET',
        path: '/v1/manifest',
        query: { provider, model },
        headers,
        kind: 'background',
        breaker: refreshBreaker,
      })
      if (headers && answer.status === 304) return undefined
      const manifest = readBody(answer)
      if (typeof manifest.manifest_version !== 'string') throw badAnswer(answer.status)
      return manifest
    },
    acknowledge: (provider, model, manifest_version) => {
      workerId ??= randomUUID()
      return notify('/v1/manifest/ack', { provider, model, manifest_version, worker_id: workerId }, refreshBreaker)
    },
    reportErrors: (errors) => notify('/v1/errors', { errors }, sendBreaker),
    // The server keeps its own schedule.
    runDueWork: async () => [],
    close: () => http.close(),
  }
}
