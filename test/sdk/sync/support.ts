import { randomUUID } from 'node:crypto'
import { createEmptyManifestContent } from '../../../src/core/protocol/manifest'
import { createWarn } from '../../../src/core/util/warnings'
import { Background } from '../../../src/sdk/sync/background'

export const MODEL = ['anthropic', 'claude-sonnet-4-5'] as const

export const event = (id: string = randomUUID()) => ({
  event_id: id,
  timestamp: new Date().toISOString(),
  provider: MODEL[0],
  model: MODEL[1],
  blocks: [{ hash: 'a'.repeat(64), tokens: 2000, position: 0, cached: true }],
  fingerprint: null,
  memoized: false,
  manifest_version: null,
  usage: null,
})

export const manifest = (version, provider: string = MODEL[0], model: string = MODEL[1]) => ({
  ...createEmptyManifestContent(provider, model),
  manifest_version: version,
  manifest_token: '',
})

/** A backend whose answers a test can script. */
export function scriptedBackend(overrides = {}) {
  const backend = {
    received: [],
    fetches: 0,
    current: manifest('v1'),
    changed: [],
    async ingest(events) {
      backend.received.push(...events.map((each) => each.event_id))
      return { accepted: events.length, duplicates: 0, rejected: [] }
    },
    async fetchManifest(_provider, _model, known) {
      backend.fetches++
      return known === backend.current.manifest_version ? undefined : backend.current
    },
    runDueWork: async () => backend.changed.splice(0),
    close: async () => {},
    ...overrides,
  }
  return backend
}

/** With no `backend`, the real embedded service. */
export function start(bufferPath, { backend = undefined, ...options } = {}) {
  const warnings = []
  const background = new Background(
    {
      bufferPath,
      bufferMaxSize: 10_000,
      manifestRefreshIntervalMs: 300_000,
      now: Date.now,
      warn: createWarn({ warn: (message) => warnings.push(message) }),
      ...options,
    },
    backend && (async () => backend),
  )
  const record = (...ids) => {
    for (const id of ids) background.record(() => event(id))
  }
  return { background, warnings, record }
}

export const ids = (count, prefix = 'e') => Array.from({ length: count }, (_, index) => `${prefix}${index}`)
