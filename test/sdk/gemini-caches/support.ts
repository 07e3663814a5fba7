import { GoogleGenAI } from '@google/genai'
import { onTestFinished } from 'vitest'
import { startVendorSimulator } from '../../support/vendor'
import { words } from '../../tools/simulator/support'
import { openGarner, START } from '../client/support'

export const MINUTE = 60_000
/** Longer than the simulated implicit cache lasts. */
export const SPARSE = 8 * MINUTE
export const MODEL = 'gemini-3.8-flash'
export const HANDBOOK = words(10_000)

export const turn = (role, text) => ({ role, parts: [{ text }] })

export const ask = (index, config = {}) => ({
  model: MODEL,
  contents: `Question ${index}?`,
  config: { systemInstruction: HANDBOOK, ...config },
})

/** One simulated Google account, with a clock of its own unless it is given one. */
export async function openAccount(vendorOptions = {}, clock = { now: START }) {
  const server = await startVendorSimulator({ now: () => clock.now, ...vendorOptions })
  onTestFinished(() => server.close())
  const ai = new GoogleGenAI({ apiKey: 'none', vertexai: false, httpOptions: { baseUrl: server.url } })
  /** Input and cache fees in USD, once every cache has run out. */
  function bill() {
    clock.now += 120 * MINUTE
    return server.calls.reduce(
      (sum, call) => sum + (call.bill?.cost?.input ?? 0),
      server.storageCost() + server.creationCost(),
    )
  }
  return { server, ai, clock, bill }
}

/** A Garner on that account, which keeps what it asked of `ai.caches`. */
export function openWorker({ ai, clock }, options = {}) {
  const [created, extended, sent] = [[], [], []]
  const geminiCaches = {
    create(params) {
      created.push(params)
      return ai.caches.create(params)
    },
    update(params) {
      extended.push(params)
      return ai.caches.update(params)
    },
  }
  const garner = openGarner({ geminiCaches, now: () => clock.now, ...options })
  onTestFinished(garner.close)
  const vendor = (params) => {
    sent.push(params)
    return ai.models.generateContent(params)
  }
  async function send(params, callOptions = undefined) {
    const { response } = await garner.g.call(params, vendor, callOptions)
    await garner.g.flush()
    return response
  }
  async function run(count, gap = SPARSE, requestOf = ask, callOptions = undefined) {
    for (let index = 0; index < count; index++) {
      clock.now += gap
      await send(requestOf(index), callOptions)
    }
  }
  const lastCache = () => sent.at(-1).config?.cachedContent
  return { ...garner, clock, created, extended, sent, vendor, send, run, lastCache }
}

export function mapStorage() {
  const entries = new Map()
  return { entries, get: async (key) => entries.get(key), set: async (key, value) => entries.set(key, value) }
}
