import type { ContextManager, MeterProvider, TracerProvider } from '@opentelemetry/api'

/** Every 1.x copy of the API keeps the registered providers under this global, so reading it needs no import. */
const API = Symbol.for('opentelemetry.js.api.1')

/** The name that Garner's spans and metrics appear under. */
export const SCOPE = 'garner-llm'

export interface RegisteredApi {
  trace?: TracerProvider
  metrics?: MeterProvider
  context?: ContextManager
}

/** Looked up at each call, since an application may register after it has made its Garner. */
export function findOpenTelemetry(): RegisteredApi | undefined {
  const api = (globalThis as { [API]?: RegisteredApi })[API]
  return api?.trace || api?.metrics ? api : undefined
}
