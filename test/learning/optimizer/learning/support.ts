import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Garner } from 'garner-llm'
import { onTestFinished } from 'vitest'
import { START } from '../../../sdk/client/support'
import { respond, VendorSimulator } from '../../../support/vendor/simulator'
import { assistant, MINUTE, SECOND, times, user, words } from '../../../tools/simulator/support'

export const CLAUDE = ['anthropic', 'claude-sonnet-4-6'] as const
/** Options for a lab with one worker, which needs no file and is quicker without one. */
export const IN_MEMORY = { bufferPath: ':memory:' }

/** Workers that share a file, a clock and one simulated vendor account. No HTTP, so hundreds of calls are quick. */
export function lab(options = {}, vendorOptions = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'garner-learning-'))
  const bufferPath = join(folder, 'buffer.db')
  const clock = { now: START, flushedAt: START }
  const vendor = { simulator: new VendorSimulator(vendorOptions) }
  const events = []
  const workers = []
  onTestFinished(async () => {
    for (const worker of workers) await worker.close()
    rmSync(folder, { recursive: true, force: true })
  })

  function spawn(own = {}) {
    const g = new Garner({
      bufferPath,
      now: () => clock.now,
      onEvent: (event) => events.push(event),
      ...options,
      ...own,
    })
    workers.push(g)
    return g
  }
  const g = spawn()

  /** Lets time pass, with the background work that timers would have done. */
  async function wait(ms) {
    clock.now += ms
    if (clock.now - clock.flushedAt < MINUTE) return
    clock.flushedAt = clock.now
    for (const worker of workers) await worker.flush()
  }

  /** What was sent and what it was billed. The vendor's refusal is thrown, even where Garner would retry. */
  async function send(params, pauseMs = 10 * SECOND, through = g) {
    await wait(pauseMs)
    const format = params.model.startsWith('claude') ? 'anthropic' : params.input ? 'openai-responses' : 'openai-chat'
    const outcomes = []
    await through.call(params, (sent) => {
      try {
        const bill = vendor.simulator.bill(format, sent, clock.now)
        const { input_tokens: plain, cache_read_tokens: read, cache_write_tokens: write } = bill.usage
        outcomes.push({ sent, cost: bill.cost, plain, read, write, long: bill.usage.cache_write_long_tokens })
        return respond(format, sent, bill)
      } catch (refusal) {
        outcomes.push({ refusal })
        throw refusal
      }
    })
    if (outcomes[0].refusal) throw outcomes[0].refusal
    return outcomes[0]
  }

  async function repeat(count, make, pauseMs = 10 * SECOND, through = g) {
    const calls = []
    for (let index = 0; index < count; index++) calls.push(await send(make(index), pauseMs, through))
    return calls
  }
  return { g, bufferPath, clock, vendor, events, spawn, wait, send, repeat }
}

/** The messages of a conversation's request number `turn`, from 0. */
export const history = (name, turn, { opening = 200, each = 200 } = {}) => [
  user(words(opening, `${name} opens`)),
  ...times(turn, (at) => [
    assistant(words(each / 2, `${name} answer ${at}`)),
    user(words(each / 2, `${name} question ${at}`)),
  ]).flat(),
]

/** Each marker in cache order, as "system.0 1h". TTLs that are left to the vendor show as "default". */
export function listMarkers(request) {
  const found = []
  const visit = (value, path) => {
    if (typeof value !== 'object' || value === null) return
    for (const [key, inner] of Object.entries(value)) visit(inner, [...path, key])
    const marker = value.cache_control ?? value.prompt_cache_breakpoint
    if (marker) found.push(`${path.join('.')} ${marker.ttl ?? 'default'}`)
  }
  for (const part of ['tools', 'system', 'messages', 'input']) visit(request[part], [part])
  return found
}

export const listTexts = (content) => (typeof content === 'string' ? [content] : content.map(({ text }) => text))
export const total = (calls, field) => calls.reduce((sum, call) => sum + call[field], 0)

/** The input bill, as a share of what it would have been with no caching. */
export function billShare(calls) {
  const costs = calls.map(({ cost }) => cost)
  return total(costs, 'input') / total(costs, 'inputUncached')
}
