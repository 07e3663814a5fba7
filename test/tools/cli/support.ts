import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Garner } from 'garner-llm'
import { beforeEach, expect, onTestFinished, vi } from 'vitest'
import { START } from '../../sdk/client/support'
import { startMock } from '../../sdk/sync/remote/support'
import { ADMIN_KEY, garner, serve } from '../../server/support'
import { respond, VendorSimulator } from '../../support/vendor/simulator'
import { claude, HOUR, SECOND, user, words } from '../simulator/support'

export const CLAUDE = 'claude-sonnet-4-6'
export const DAY = 24 * HOUR
export const PLACES = ['file', 'server'] as const

/** Whatever a terminal would obey, bar the line feed. */
export const CONTROL = /[^\P{Cc}\n]|\p{Bidi_Control}/u

export const home = { folder: '' }

/** Gives each test a home folder, an environment and a date of its own. Timers stay real. */
export function isolate() {
  beforeEach(() => {
    const folder = mkdtempSync(join(tmpdir(), 'garner-cli-'))
    home.folder = folder
    for (const name of Object.keys(process.env)) if (name.startsWith('GARNER_')) vi.stubEnv(name, undefined)
    for (const name of ['HOME', 'USERPROFILE', 'TMPDIR']) vi.stubEnv(name, folder)
    vi.useFakeTimers({ toFake: ['Date'], now: START })
    // Registered first, so that it runs after whatever the test has to close.
    onTestFinished(() => {
      vi.useRealTimers()
      vi.unstubAllEnvs()
      rmSync(folder, { recursive: true, force: true })
    })
  })
}

export const inHome = (name) => join(home.folder, name)
export const pass = (ms) => vi.setSystemTime(Date.now() + ms)

/** Takes text, bytes, or a value to save as JSON. */
export function saved(name, content) {
  const isRaw = typeof content === 'string' || content instanceof Uint8Array
  writeFileSync(inHome(name), isRaw ? content : JSON.stringify(content, null, 2))
  return inHome(name)
}

export const ask = (question, fields = {}) => claude({ system: words(3000), messages: [user(question)], ...fields })

/** A Garner for the length of a test, which keeps its events and warnings. */
export function worker(options = {}) {
  const events = []
  const warnings = []
  const logger = { warn: (message) => warnings.push(message) }
  const g = new Garner({ now: () => Date.now(), onEvent: (event) => events.push(event), logger, ...options })
  onTestFinished(() => g.close())
  return { g, events, warnings }
}

/** An application on the local file or on a server, with the command pointed at the same place. */
export async function application(place = 'file', options = {}, vendorOptions = {}) {
  const server = place === 'server' ? await serve({ now: () => Date.now() }) : undefined
  const bufferPath = inHome('buffer.db')
  const remote = server && { baseUrl: server.url, apiKey: ADMIN_KEY }
  const { g, events } = worker({ bufferPath, ...remote, ...options })
  const where = server ? ['--url', server.url, '--key', ADMIN_KEY] : ['--db', bufferPath]
  const simulator = new VendorSimulator(vendorOptions)
  const bills = []

  async function send(params, callOptions = undefined, pauseMs = 10 * SECOND) {
    pass(pauseMs)
    const format = params.model.startsWith('claude') ? 'anthropic' : 'openai-chat'
    const vendor = (sent) => {
      bills.push(simulator.bill(format, sent, Date.now()))
      return respond(format, sent, bills.at(-1))
    }
    await g.call(params, vendor, callOptions)
  }

  /** Delivers the calls so far, and has the optimizer run on all of them. */
  async function learn() {
    await g.flush()
    for (const [model, provider] of new Map(events.map((event) => [event.model, event.provider]))) {
      await vi.waitUntil(
        async () => {
          const { status, pending_events } = await g.optimization.trigger(provider, model)
          return status === 'completed' && pending_events === 0
        },
        { timeout: 30_000 },
      )
    }
  }

  const run = (...args) => garner(...args, ...where)
  async function data(...args) {
    const { code, json } = await run(...args, '--json')
    expect({ code, errors: json.diagnostics.filter(({ level }) => level === 'error') }).toEqual({ code: 0, errors: [] })
    return json.data
  }
  return { g, server, bufferPath, events, bills, send, learn, run, data }
}

/** The URL of a server that drops every connection. A closed port could pass to another test. */
export const downUrl = async () => (await startMock((_, response) => response.destroy())).url

/** An application whose calls stay in its buffer. */
export const offlineApplication = async (options = {}) =>
  application('file', { baseUrl: await downUrl(), apiKey: ADMIN_KEY, maxRetries: 0, ...options })

export const sum = (items, read) => items.reduce((total, item) => total + read(item), 0)
export const billed = (bills) => sum(bills, ({ cost }) => cost.input + cost.output)
export const codesOf = ({ json }) => json.diagnostics.map(({ code }) => code)
