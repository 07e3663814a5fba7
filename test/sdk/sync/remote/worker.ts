// A worker that the environment points at a server. It prints what became of its calls.
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { Garner } from '../../../../src'

const [scenario, name, count] = process.argv.slice(2)
const warnings = []
const g = new Garner({ allowInsecureHttp: true, logger: { warn: (message) => warnings.push(message) } })
const usage = { input_tokens: 1, output_tokens: 1 }
const request = { model: 'claude-sonnet-4-6', max_tokens: 1, messages: [{ role: 'user', content: 'Hey.' }] }
const call = () => g.call(request, () => ({ type: 'message', content: [], usage }), { tags: { name } })

const scenarios = {
  /** Stays until its input ends, and then leaves with no flush. */
  async leave() {
    await call()
    await once(process.stdin.resume(), 'end')
    return {}
  },
  async flush() {
    for (let made = 1; made <= Number(count); made++) {
      await call()
      if (made % 5 === 0) await g.flush()
    }
    while ((await g.flush()) > 0) await sleep(50)
    return {}
  },
  async fetch() {
    await g.account.get()
    const { Dispatcher } = await import('undici')
    return { usesOurAgent: globalThis[Symbol.for('undici.globalDispatcher.1')] instanceof Dispatcher }
  },
}

scenarios[scenario]().then((result) => console.log(JSON.stringify({ ...result, warnings })))
