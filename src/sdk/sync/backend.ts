import type { TelemetryEvent } from '../../core/protocol/event'
import type { IngestResult, ManagementApi } from '../../core/protocol/management'

/** What the client needs of the service, whether it runs in the process or behind HTTP. */
export interface Backend extends ManagementApi {
  /** Resolves once the events are stored, or refused for good. Rejects when they should be sent again. */
  ingest(events: TelemetryEvent[]): Promise<IngestResult>
  /** The current manifest, not yet validated. Undefined when its version is still `knownVersion`. */
  fetchManifest(provider: string, model: string, knownVersion?: string): Promise<unknown>
  /** Does the service's background work that is due. Resolves to the models whose manifest changed. */
  runDueWork(): Promise<{ provider: string; model: string }[]>
  close(): Promise<void>
}
