import { randomUUID } from 'node:crypto'
import type { Server, UnusableServer } from '../../options/server'
import type { IngestResult } from '../../protocol/management'
import type { Backend } from '../backend'
import { type Answer, badAnswer, readBody } from './answer'
import type { ErrorReport } from './error-reports'
import { Http } from './http'
import { createManagementClient } from './management'

interface RemoteBackend extends Backend {
  /** Tells the server which version this worker runs. */
  acknowledge(provider: string, model: string, version: string): Promise<void>
  reportErrors(errors: ErrorReport[]): Promise<void>
}

const ENTITY_TAG = /^[\x21\x23-\x7e]+$/

const isRejection = (item: unknown) => Number.isInteger(Object(item).index) && typeof Object(item).reason === 'string'

/** Events are deleted once this succeeds, so a gateway's own page must not be mistaken for the server's answer. */
function readIngestResult(answer: Answer): IngestResult {
  if ([400, 422].includes(answer.status) && answer.errorMessage === undefined) throw badAnswer(answer.status)
  const { accepted, duplicates = 0, rejected = [] } = readBody(answer)
  const isResult = typeof accepted === 'number' && typeof duplicates === 'number' && Array.isArray(rejected)
  if (!isResult || !rejected.every(isRejection)) throw badAnswer(answer.status)
  return { accepted, duplicates, rejected }
}

/** The service behind HTTP. Loads and opens nothing until the first request. */
export function createRemoteBackend(server: Server | UnusableServer): RemoteBackend {
  const http = new Http(server)
  // Workers allow nothing random at module scope, where a Garner is usually made.
  let workerId: string | undefined
  const notify = async (path: string, body: object) =>
    void readBody(await http.send({ method: 'POST', path, body, kind: 'notice' }))
  return {
    ...createManagementClient(http),
    ingest: async (events) =>
      readIngestResult(await http.send({ method: 'POST', path: '/v1/ingest', body: { events } })),
    async fetchManifest(provider, model, known) {
      const headers = known && ENTITY_TAG.test(known) ? { 'if-none-match': `"${known}"` } : undefined
      const answer = await http.send({ method: 'GET', path: '/v1/manifest', query: { provider, model }, headers })
      if (headers && answer.status === 304) return undefined
      const manifest = readBody(answer)
      if (typeof manifest.manifest_version !== 'string') throw badAnswer(answer.status)
      return manifest
    },
    acknowledge: (provider, model, manifest_version) => {
      workerId ??= randomUUID()
      return notify('/v1/manifest/ack', { provider, model, manifest_version, worker_id: workerId })
    },
    reportErrors: (errors) => notify('/v1/errors', { errors }),
    // The server keeps its own schedule.
    runDueWork: async () => [],
    close: () => http.close(),
  }
}
