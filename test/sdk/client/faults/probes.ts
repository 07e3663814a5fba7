import { createHook } from 'node:async_hooks'
import { readdirSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { ANSWER } from './answer'

/** What worker.ts measures in a process that can collect its garbage at will. */

async function collectGarbage() {
  for (let round = 0; round < 4; round++) {
    await sleep(5)
    globalThis.gc()
  }
}

const descriptors = () => readdirSync('/dev/fd').length

/** undici has one timer for the whole process. It starts and stops by itself, so it could fake a leak or hide one. */
const isUndicisClock = (timer) => timer._onTimeout?.name === 'onTick'

/** What a hundred instances leave behind, once twenty have warmed the process up. */
export async function leaks(open, call, ending) {
  const timers = new Set()
  createHook({
    init: (id, type, _, timer) => type === 'Timeout' && !isUndicisClock(timer) && timers.add(id),
    destroy: (id) => timers.delete(id),
  }).enable()

  async function use() {
    const g = open()
    await call(g)
    await g[ending]()
  }
  async function after(instances, expectedDescriptors = Infinity) {
    for (let left = instances; left > 0; left--) await use()
    // SQLite keeps a file's descriptors until the last of its connections has been collected.
    for (let tries = 0; tries === 0 || (tries < 50 && descriptors() > expectedDescriptors); tries++)
      await collectGarbage()
    return {
      listeners: process.eventNames().reduce((sum, name) => sum + process.listenerCount(name), 0),
      timers: timers.size,
      descriptors: descriptors(),
      bytes: process.memoryUsage().heapUsed,
    }
  }
  const before = await after(20)
  const now = await after(100, before.descriptors)
  return Object.fromEntries(Object.keys(now).map((key) => [key, now[key] - before[key]]))
}

/** Reads answers only after Garner's clones of them could have been collected. */
export async function lateReading(g) {
  const clones = []
  const { clone } = Response.prototype
  Response.prototype.clone = function () {
    const copy = clone.call(this)
    clones.push(new WeakRef(copy))
    return copy
  }
  const body = JSON.stringify({
    model: 'claude-sonnet-4-6',
    max_tokens: 9,
    messages: [{ role: 'user', content: 'Hey.' }],
  })
  const responses = []
  for (const status of [400, 200]) {
    const inner = async () => Response.json(ANSWER, { status })
    responses.push(
      await g.with({ memoize: true }).wrapFetch(inner)('http://127.0.0.1/v1/messages', { method: 'POST', body }),
    )
  }
  await collectGarbage()
  const kept = clones.map((each) => each.deref() !== undefined)
  return { kept, answers: await Promise.all(responses.map((response) => response.json().catch(String))) }
}
