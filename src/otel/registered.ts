import type { ContextManager, MeterProvider, TracerProvider } from '@opentelemetry/api'

/** Where every 1.x copy of the API keeps what the application registered. Reading it needs no import. */
const API = Symbol.for('opentelemetry.js.api.1')

/** The name that Garner's spans and metrics appear under. */
export const SCOPE = 'garner-llm'

export interface Registered {
  trace?: TracerProvider
  metrics?: MeterProvider
  context?: ContextManager
}

/** Looked up at each call, since an application may register after it has made its Garner. */
export function findOpenTelemetry(): Registered | undefined {
  const api = (globalThis as { [API]?: Registered })[API]
  return api?.trace || api?.metrics ? api : undefined
}
