import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import Anthropic from '@anthropic-ai/sdk'
import { Garner } from 'garner-llm'
import OpenAI from 'openai'
import { onTestFinished } from 'vitest'
import { SpanFlag } from '../../../src/core/protocol/event'
import { createEmptyManifestContent } from '../../../src/core/protocol/manifest'
import { addVersion } from '../../../src/service/manifests'
import { openDatabase } from '../../../src/storage/sqlite'
import { startVendorSimulator } from '../../support/vendor'
import { claude, gpt, user, words } from '../../tools/simulator/support'

export const START = Date.UTC(2026, 11, 1, 12)
const MARKER_FIELD = /"(cache_control|prompt_cache_breakpoint)"/g
export const markersIn = (request) => JSON.stringify(request).match(MARKER_FIELD)?.length ?? 0

export const toClaude = (fields = {}) => claude({ system: words(3000), ...fields })
export const toGpt = (fields = {}) =>
  gpt({ messages: [{ role: 'system', content: words(3000) }, user('Hey.')], ...fields })

export function deepFreeze(value) {
  if (typeof value === 'object' && value !== null) Object.values(Object.freeze(value)).forEach(deepFreeze)
  return value
}

/** A Garner with its own folder and clock, which keeps its events and warnings. */
export function openGarner(options = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'garner-call-'))
  const bufferPath = join(folder, 'buffer.db')
  const clock = { now: START }
  const events = []
  const warnings = []
  const g = new Garner({
    bufferPath,
    now: () => clock.now,
    onEvent: (event) => events.push(event),
    logger: { warn: (message) => warnings.push(message) },
    ...options,
  })
  async function close() {
    await g.close()
    rmSync(folder, { recursive: true, force: true })
  }
  return { g, folder, bufferPath, clock, events, warnings, close }
}

/** The same, for the length of a test, with the vendors' clients pointed at a simulator. */
export async function setUp(options = {}, vendorOptions = {}) {
  const garner = openGarner(options)
  const server = await startVendorSimulator({ now: () => garner.clock.now, ...vendorOptions })
  onTestFinished(() => Promise.all([garner.close(), server.close()]))
  const client = { apiKey: 'none', maxRetries: 0, baseURL: server.url }
  const anthropic = new Anthropic(client)
  const openai = new OpenAI(client)
  const vendor = (params) =>
    (params.model.startsWith('claude') ? anthropic.messages : openai.chat.completions).create(params)
  return {
    ...garner,
    vendor,
    client,
    anthropic,
    openai,
    calls: server.calls,
    send: (params, callOptions = undefined) => garner.g.call(params, vendor, callOptions),
  }
}

/** A policy that asks for every rewrite that these events offer. */
export function everyRewrite(events) {
  const traces = events.flatMap(({ trace }) => trace ?? [])
  const spans = traces.flatMap((trace) => trace.spans)
  const systemBlocks = new Set(traces.flatMap(({ system }) => system?.blocks.map(([id]) => id) ?? []))
  return {
    mode: 'learned',
    token_scale: 1,
    adjustments: {},
    cuts: [...new Set(spans.filter(([, , , , flags]) => flags & SpanFlag.cuttable).map(([prefix]) => prefix))],
    sorted_tool_sets: [...new Set(traces.flatMap(({ tools }) => tools?.set ?? []))],
    block_ranks: [...systemBlocks].map((id, index) => [id, index + 1]),
  }
}

/** Adds a manifest to the history of the model last called, and pins it. It takes the usual way to the client. */
export async function impose({ g, bufferPath, events }, content) {
  await g.flush()
  const { provider, model } = events.at(-1)
  const manifest = addVersion({ ...createEmptyManifestContent(provider, model), ...content })
  const database = openDatabase(bufferPath)
  database
    .prepare(`
      INSERT OR IGNORE INTO service_manifests (account_id, provider, model, version, run, published_at, body)
      SELECT account_id, provider, model, ?, 0, 0, ? FROM service_models WHERE provider = ? AND model = ?`)
    .run(manifest.manifest_version, JSON.stringify(manifest), provider, model)
  database.close()
  await g.manifest.pin(provider, model, manifest.manifest_version)
  return manifest
}
